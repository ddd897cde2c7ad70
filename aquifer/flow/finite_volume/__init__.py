"""This is the solver for any site: finite volumes (subdomain collocation) on Voronoi cells."""
