"""The files that an experiment names: tables, and the layers of map programs."""
