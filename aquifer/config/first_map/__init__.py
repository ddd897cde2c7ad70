"""``aquifer init --wells`` builds a first model from a table of wells, and writes it out."""
