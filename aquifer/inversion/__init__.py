"""This package holds Bayes's rule: the likelihood, and the posterior that joins it to a prior."""
