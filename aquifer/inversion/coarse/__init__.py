"""A stand-in is a cheap, rough copy of the posterior, on which a sampler does most of its work."""
