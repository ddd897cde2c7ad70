"""A study keeps its finished work on disk, as a JSON record for each run and its chains' pieces.

A record holds a "failure", or else the run's "draws", "solves" and "warnings", what it says of its
"quantities", and under "estimates" each estimator's "means" with their errors, or its "failure".
A first replicate also has its "maps", and its "entry" for a comparison.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from aquifer._support.files import check_writable, write_text
from aquifer.sampling.checkpoint import REVISION
from aquifer.storage.earlier import began_in_first_release, carry_over
from aquifer.storage.folders import PieceFolder
from aquifer.storage.formats import FORMAT_VERSION, check_version
from aquifer.studies.schema import Estimator
from aquifer.studies.work import Record, Task, TaskOutput

RECORDS, CHAINS_FOLDER = "records", "chains"
MARK = "solvers.txt"  # This file, among the records, marks the folder as a study's.
MARK_TEXT = "The solvers of these runs were chosen from the site and from what is observed.\n"


@dataclass(frozen=True)
class Records:
    """This holds the finished work in a study's `folder`."""

    folder: Path

    @property
    def exist(self) -> bool:
        """Tell whether a study has been started in the folder.

        The name of a subfolder proves nothing.
        """
        return self._is_marked or self.are_of_first_release

    @cached_property
    def are_of_first_release(self) -> bool:
        """Tell whether the first release began the study. Further work then keeps its defaults."""
        return not self._is_marked and began_in_first_release(self.folder / RECORDS)

    @property
    def _is_marked(self) -> bool:
        mark = self.folder / RECORDS / MARK
        return mark.is_file() and mark.read_bytes().startswith(MARK_TEXT.strip().encode())

    def open(self) -> None:
        """Mark the folder, if this is a new study."""
        if not self.exist:
            check_writable([self.folder / RECORDS / MARK], overwrite=False)
            write_text(self.folder / RECORDS / MARK, MARK_TEXT)

    def read(self, name: str) -> Record:
        """Read a record. It is empty if it is missing or damaged, so that it is made again."""
        try:
            record = json.loads(self._path(name).read_bytes())
            version = record["format_version"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return {}
        check_version(version, self._path(name))
        return record

    def missing(self, name: str, estimators: list[Estimator]) -> list[Estimator]:
        """Return the estimators that have no estimates yet. One that failed is tried again."""
        found = self.read(name).get("estimates", {})
        return [each for each in estimators if "means" not in found.get(each.key, {})]

    def pieces(self, chain: str) -> PieceFolder:
        """Return the checkpoint of these chains, with any draws of an earlier release."""
        folders = [
            self.folder / CHAINS_FOLDER / f"{number}-{chain}" for number in range(1, REVISION + 1)
        ]
        today = PieceFolder(folders.pop())
        earlier = [folder for folder in folders if folder.is_dir()]
        if earlier and not today.folder.is_dir():
            carry_over(PieceFolder(earlier[-1]), today)
        return today

    def add(self, task: Task, outcome: TaskOutput) -> None:
        """Store new work beside the old. A failure takes nothing away."""
        for name, data in outcome.pieces.items():
            self.pieces(task.chain)[name] = data
        for order in task.orders:
            name = order.name
            new = outcome.records[order.name]
            # We hash here and not in the worker, since a function's copy hashes differently.
            if "failure" not in new:
                new = new | {"inputs_hash": order.inputs.digest()}
            old = {key: value for key, value in self.read(name).items() if key != "failure"}
            estimates = old.get("estimates", {}) | new.get("estimates", {})
            record = old | new | {"estimates": estimates, "format_version": FORMAT_VERSION}
            write_text(self._path(name), json.dumps(record))

    def _path(self, name: str) -> Path:
        return self.folder / RECORDS / f"{name}.json"
