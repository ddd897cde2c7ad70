"""A site is what a hydrogeologist states: the outline, the boundary conditions and the sources."""
