"""This package runs a plan on a posterior, from Python or from an experiment file, to give a
result.
"""
