"""This package holds the Darcy model, which joins a field, a site and a flow solver."""
