"""This package has samplers, diagnostics and quadrature, for any log density on a box."""
