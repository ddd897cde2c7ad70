"""The files of one forward solve."""

from pathlib import Path

import numpy as np

from aquifer.experiments.files import replacing, write_text
from aquifer.experiments.solution import Solution
from aquifer.report.maps import solution_figure
from stein_cf.tables import table_text

FILES = HEADS, PICTURE = ("heads.csv", "flow.png")


def write_solution(solution: Solution, folder: Path) -> None:
    """Write the heads, in a form that can be read back as observations, and the picture."""
    rows = np.column_stack([solution.points, solution.heads])
    write_text(folder / HEADS, table_text(("x", "y", "head"), rows))
    with replacing(folder / PICTURE) as scratch:
        solution_figure(solution.maps, solution.points, solution.site).savefig(
            scratch, dpi=140, bbox_inches="tight"
        )
