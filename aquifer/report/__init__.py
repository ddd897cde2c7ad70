"""Figures, tables and the HTML report, made from a result alone."""
