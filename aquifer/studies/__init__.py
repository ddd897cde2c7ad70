"""Many runs from one file: a grid of experiments, times replicates, and what they show."""
