"""Polygons and lines, from what users give: checked, and mended where that is safe."""
