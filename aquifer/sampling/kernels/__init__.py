"""These are the Markov kernels, with one algorithm to a file."""
