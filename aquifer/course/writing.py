"""The lessons are kept as scripts, whose cells start with "# %%". This writes them as notebooks."""

import json
import re
from pathlib import Path
from typing import Any

from aquifer._support.files import check_writable, write_together
from aquifer.base import InputError

PACKAGE = Path(__file__).parents[1]
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def write_course(folder: Path, *, solutions: bool, seed: int | None, overwrite: bool) -> str:
    """Write the notebooks, and with a `seed` the projects. Return what to tell the user."""
    # An installed package holds a copy of the lessons. A checkout has them in its manual.
    source = (
        PACKAGE / "lessons" if (PACKAGE / "lessons").is_dir() else PACKAGE.parent / "docs/lessons"
    )
    lessons = sorted(source.glob("[0-9]*.py"))
    scripts = lessons + sorted(source.glob("solutions/[0-9]*.py")) * solutions
    if folder.is_file():
        raise InputError(f"{folder} is a file; give the name of a folder")
    texts = {
        path.relative_to(source).with_suffix(".ipynb").as_posix(): notebook(path.read_text("utf-8"))
        for path in scripts
    }
    if seed is not None:
        from aquifer.course.projects import project_files

        texts |= project_files(seed, with_truths=solutions)
    contents = {folder / name: text.encode() for name, text in texts.items()}
    check_writable(contents, overwrite=overwrite)
    write_together(contents)
    also = " with their solutions" * solutions + ", and three projects" * (seed is not None)
    return (
        f"Wrote {len(lessons)} lessons{also}, in {folder}. Now: jupyter lab {folder}\n"
        "The extra `course` of aquifer-uq brings JupyterLab."
    )


def notebook(script: str) -> str:
    """Return a script as a notebook. The comments in a "[markdown]" cell become its prose."""
    _, *parts = re.split(r"^# %%(.*)\n", script, flags=re.MULTILINE)
    cells: list[dict[str, Any]] = []
    for number, (kind, text) in enumerate(zip(parts[::2], parts[1::2], strict=True), start=1):
        cell: dict[str, Any] = {"cell_type": "code", "execution_count": None, "outputs": []}
        if "[markdown]" in kind:
            cell, text = {"cell_type": "markdown"}, re.sub(r"^# ?", "", text, flags=re.MULTILINE)
        cells.append(cell | {"id": f"cell-{number}", "metadata": {}, "source": text.strip("\n")})
    whole = {"cells": cells, "metadata": {"kernelspec": KERNEL}, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(whole, indent=1) + "\n"
