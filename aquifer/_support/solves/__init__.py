"""A run's calls of the model are counted and limited, kept on disk, and perhaps sent elsewhere."""
