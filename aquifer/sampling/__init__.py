"""Samplers, diagnostics and quadrature, for any differentiable log density on a box."""
