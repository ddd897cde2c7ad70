"""This lets the scripts beside it import the package tests/oracles."""

from pathlib import Path

__path__ = [str(Path(__file__).parents[3] / "tests/oracles")]
