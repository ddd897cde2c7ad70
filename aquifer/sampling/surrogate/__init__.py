"""A surrogate is an emulator of the model, with a mixture to propose from. It speeds up MALA."""
