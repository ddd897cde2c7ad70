"""Draws from files and from other libraries' objects, and the reader of tables."""
