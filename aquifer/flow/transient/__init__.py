"""Linear transient flow needs no time steps: a few steady solves serve every time and schedule."""
