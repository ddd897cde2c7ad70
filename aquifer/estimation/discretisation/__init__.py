"""These modules choose nodes to keep the solver's error small, measure it, and correct for it."""
