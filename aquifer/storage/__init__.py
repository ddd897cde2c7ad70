"""Results and their files: formats, run folders, checkpoints and provenance."""
