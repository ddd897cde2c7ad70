"""Priors on the permeability field: a basis, and a distribution over its coefficients."""
