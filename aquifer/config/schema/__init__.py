"""These are the keys of an experiment file, with their defaults, limits and descriptions."""
