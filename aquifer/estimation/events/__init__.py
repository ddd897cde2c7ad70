"""This package estimates the probabilities of crossing thresholds, however small they are."""
