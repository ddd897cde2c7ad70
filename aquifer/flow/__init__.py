"""Steady Darcy flow, div(kappa grad w) = 0: from log-permeability to heads."""
