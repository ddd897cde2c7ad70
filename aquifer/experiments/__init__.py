"""Experiment files, runs and stored results."""
