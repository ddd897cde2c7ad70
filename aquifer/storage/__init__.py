"""This package stores results: their formats, run folders, checkpoints and provenance."""
