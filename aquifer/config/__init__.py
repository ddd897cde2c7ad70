"""From an experiment file to the objects that it describes. Nothing below here reads a setting."""
