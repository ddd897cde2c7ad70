"""This package solves steady Darcy flow: from log-permeability and forcing to heads and
discharges.
"""
