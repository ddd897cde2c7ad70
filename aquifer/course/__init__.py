"""This package writes out the course: its notebooks, and projects with fresh data."""
