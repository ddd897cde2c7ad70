"""Priors: fields, from theta to log kappa; and distributions of theta."""
