"""These modules check the polygons and lines that users give, and mend them where that is safe."""
