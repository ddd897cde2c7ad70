"""A cheap stand-in for the posterior, on which a sampler does most of its work."""
