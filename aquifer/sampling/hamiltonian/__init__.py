"""This is Hamiltonian Monte Carlo for many unknowns: what it follows, and how it is tuned."""
