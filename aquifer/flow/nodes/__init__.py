"""Nodes for any site: their placement, which can see which, and their Voronoi cells."""
