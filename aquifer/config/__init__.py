"""This package turns an experiment file into objects. No package below it reads a setting."""
