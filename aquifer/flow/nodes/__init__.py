"""These modules place nodes on any site, find which can see which, and make their Voronoi cells."""
