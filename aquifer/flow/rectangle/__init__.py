"""The solvers for the paper's rectangle: RBF-FD collocation, and probabilistic collocation."""
