"""Choosing between priors, from finished runs: comparing them, and swapping one for another."""
