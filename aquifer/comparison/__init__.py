"""This package chooses between priors from finished runs.

It compares them, or swaps one for another.
"""
