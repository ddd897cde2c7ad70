"""Every number from a user's file, DataFrame or grid passes through these rules.

They say what a title means, which values are missing, and how a unit is converted.
"""
