"""The pictures, each drawn from a result, a solution or a study alone."""
