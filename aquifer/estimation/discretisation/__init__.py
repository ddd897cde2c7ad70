"""The solver's error: choosing nodes to keep it small, measuring it, and undoing it."""
