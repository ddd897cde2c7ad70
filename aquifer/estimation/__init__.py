"""This package turns draws into answers: means, the solver's error, and predictions."""
