"""A property may vary over a site, on a grid or from zone to zone."""
