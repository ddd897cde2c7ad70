"""Bayes's rule: the forward model, the likelihood, and the posterior that joins them to a prior."""
