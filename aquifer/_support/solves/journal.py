"""The journal writes down each answer of the user's model as soon as it comes.

A checkpoint keeps whole pieces of work. With a costly model, one piece can take hours. A resumed
run asks for the very same thetas again, so the journal gives it all that was done since the last
piece.

Each process appends to a file of its own, with a line of JSON for each call.
"""

import json
import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # This import would load scipy, and a command starts its helpers before that.
    from aquifer.base import Array

JOURNAL_FILES = "calls-*.jsonl"


@dataclass(frozen=True)
class Journal:
    """This writes into a `folder`, in files with this `mark`. Earlier runs left what is `known`."""

    folder: Path
    mark: str
    known: dict[str, "Array"]

    def write(self, key: str, values: "Array") -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        line = json.dumps([key, values.tolist()]).encode() + b"\n"
        with (self.folder / f"calls-{self.mark}-{os.getpid()}.jsonl").open("ab", 0) as file:
            file.write(line)

    def forget_own(self) -> None:
        """Remove this run's files, since a piece of the checkpoint now holds their work."""
        for path in self.folder.glob(JOURNAL_FILES.replace("*", f"{self.mark}-*")):
            path.unlink(missing_ok=True)


def open_journal(folder: Path) -> Journal:
    """Read what earlier runs wrote. A line that a kill has cut short is passed over."""
    known = {}
    for path in folder.glob(JOURNAL_FILES):
        for line in path.read_bytes().splitlines():
            try:
                key, values = json.loads(line)
                known[key] = np.array(values, float)
            except (ValueError, TypeError):
                continue
    return Journal(folder, secrets.token_hex(4), known)


def remove_journal(folder: Path) -> None:
    for path in folder.glob(JOURNAL_FILES):
        path.unlink(missing_ok=True)
