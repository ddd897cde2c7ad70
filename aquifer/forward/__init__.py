"""This package says what any forward model must do, and wraps the models that users bring."""
