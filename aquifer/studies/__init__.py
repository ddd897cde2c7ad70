"""A study makes many runs from one file: a grid of experiments, times replicates."""
