"""Delayed acceptance on a surrogate: an emulator of the model, and a mixture to propose from."""
