"""The files that an experiment names: outlines, and tables of wells, heads and points."""
