"""A study's finished work on disk: a JSON record for each run, and the pieces of its chains.

A record holds a "failure", or else the run's "draws", "solves" and "warnings", what it says of its
"quantities", and under "estimates" each estimator's "means" with their errors, or its "failure".
A first replicate also has its "maps", and its "entry" for a comparison.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from aquifer._support.files import write_text
from aquifer.sampling.checkpoint import FORMAT
from aquifer.storage.folders import PieceFolder
from aquifer.storage.formats import FORMAT_VERSION, check_version
from aquifer.studies.schema import Estimator
from aquifer.studies.work import Outcome, Record, Task

RECORDS, CHAINS = "records", "chains"
MARK = "solvers.txt"  # Among the records. The first release wrote none.
MARK_TEXT = "The solvers of these runs were chosen from the site and from what is observed.\n"
SAMPLERS_TEXT = "Their default sampler was chosen from the number of unknowns.\n"


@dataclass(frozen=True)
class Records:
    folder: Path

    def open(self) -> None:
        """Make the folder of records, if this is a new study."""
        if not (self.folder / RECORDS).is_dir():
            write_text(self.folder / RECORDS / MARK, MARK_TEXT + SAMPLERS_TEXT)

    @cached_property
    def default_to_mala(self) -> bool:
        """Whether the study began when that was the default sampler for any dimension."""
        if self.are_of_first_release:
            return (self.folder / RECORDS).is_dir()
        return SAMPLERS_TEXT not in (self.folder / RECORDS / MARK).read_text("utf-8", "replace")

    @cached_property
    def are_of_first_release(self) -> bool:
        """If so, further work must be on the solvers that it chose, to fit its stored chains."""
        return not (self.folder / RECORDS / MARK).exists()

    def read(self, name: str) -> Record:
        """Empty if it is missing or damaged, so that it is made again."""
        try:
            record = json.loads(self._path(name).read_bytes())
            version = record["format_version"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return {}
        check_version(version, self._path(name))
        return record

    def missing(self, name: str, estimators: list[Estimator]) -> list[Estimator]:
        """Those with no estimates yet. One that failed is tried again."""
        found = self.read(name).get("estimates", {})
        return [each for each in estimators if "means" not in found.get(each.key, {})]

    def pieces(self, chain: str) -> PieceFolder:
        return PieceFolder(self.folder / CHAINS / f"{FORMAT}-{chain}")

    def add(self, task: Task, outcome: Outcome) -> None:
        """Store new work beside the old. A failure takes nothing away."""
        for name, data in outcome.pieces.items():
            self.pieces(task.chain)[name] = data
        for order in task.orders:
            name = order.name
            new = outcome.records[order.name]
            if "failure" not in new:  # Hashed here, since a function's copy hashes differently.
                new = new | {"inputs_hash": order.inputs.digest()}
            old = {key: value for key, value in self.read(name).items() if key != "failure"}
            estimates = old.get("estimates", {}) | new.get("estimates", {})
            record = old | new | {"estimates": estimates, "format_version": FORMAT_VERSION}
            write_text(self._path(name), json.dumps(record))

    def _path(self, name: str) -> Path:
        return self.folder / RECORDS / f"{name}.json"
