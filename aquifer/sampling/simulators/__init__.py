"""A costly model is calibrated, emulated and then sampled (Cleary and others, 2021)."""
