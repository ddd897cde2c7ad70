"""These modules open a raster, and bring the part that the site needs to the site's grid."""
