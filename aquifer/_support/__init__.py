"""These tools are not about groundwater: safe files, worker processes, and checks on arguments."""
