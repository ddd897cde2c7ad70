"""These modules lay out the boundary conditions and the sources on the cells."""
