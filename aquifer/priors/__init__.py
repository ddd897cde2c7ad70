"""A prior has two parts: a field, which takes theta to log kappa, and a distribution of theta."""
