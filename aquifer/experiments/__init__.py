"""Running: a posterior and a plan in, a result out; from Python or from an experiment file."""
