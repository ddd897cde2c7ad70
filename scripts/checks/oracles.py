"""Lets the scripts in this folder import the package tests/oracles."""

from pathlib import Path

__path__ = [str(Path(__file__).parents[2] / "tests/oracles")]
