"""Steady Darcy flow: from log-permeability and what is given, to heads and discharges."""
