"""These solvers are for the paper's rectangle: RBF-FD collocation, and probabilistic
collocation.
"""
