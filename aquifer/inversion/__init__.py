"""Observations, the forward model, and the posterior that joins them to a prior."""
