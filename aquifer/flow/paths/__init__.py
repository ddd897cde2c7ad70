"""These modules find where the water goes: its velocity between the nodes, and its path lines."""
