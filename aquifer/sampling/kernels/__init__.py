"""Markov kernels, one algorithm to a file."""
