"""This package makes figures, tables and the HTML report, from a result alone."""
