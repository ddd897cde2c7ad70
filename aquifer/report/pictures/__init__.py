"""These modules draw the pictures, each from a result, a solution or a study alone."""
