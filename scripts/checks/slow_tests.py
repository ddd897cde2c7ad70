"""Run the tests that are marked as slow, which a plain `pytest` leaves out.

They run the lessons and the manual's reference pages, and whatever starts several processes. Any
arguments are passed on to pytest.
"""

import sys
from pathlib import Path

import pytest

if __name__ == "__main__":
    sys.exit(pytest.main([str(Path(__file__).parents[2] / "tests"), "-m", "slow", *sys.argv[1:]]))
