"""These read tables of water levels against time, and reduce a logger's record."""
