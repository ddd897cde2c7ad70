"""The boundary conditions and the sources, laid out on the cells."""
