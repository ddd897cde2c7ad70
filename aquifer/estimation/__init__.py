"""From draws to answers: moments, the discretisation error, a target error, and predictions."""
