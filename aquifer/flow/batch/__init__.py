"""This is a rough solver for eight fields at once. Its loops are compiled by numba."""
