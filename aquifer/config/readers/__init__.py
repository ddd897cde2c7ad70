"""These modules read the files that an experiment names: tables, and the layers of map programs."""
