"""A cell is one experiment of a study. Its hashes let work be shared and recognised again."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from aquifer._support.files import sha256
from aquifer.base import InputError
from aquifer.config.explain import UNKNOWN_KEY
from aquifer.config.inputs import Inputs, gather
from aquifer.config.settings import settings_from, with_key
from aquifer.studies.design import DRAWS_KEY, Choice, Design

KEY_LENGTH = 20
SEED_DIGITS = 12  # These digits are hexadecimal. A spreadsheet keeps a number of that size whole.


@dataclass(frozen=True)
class Cell:
    """A cell of the grid has its column `labels`, and either its inputs or a `fault`."""

    labels: dict[str, str | float]
    inputs: Inputs | None
    fault: str = ""

    @property
    def name(self) -> str:
        """Return the labels in words. Cells that differ only in their number of draws share it."""
        parts = [
            str(v) if k == "case" else f"{k} = {v}"
            for k, v in self.labels.items()
            if k != DRAWS_KEY
        ]
        return ", ".join(parts) or "the experiment"

    @cached_property
    def key(self) -> str:
        return self._digest()

    @cached_property
    def chain(self) -> str:
        """Return a hash that is shared by cells whose draws begin the same chains."""
        return self._digest(DRAWS_KEY, "predictions")

    @cached_property
    def problem(self) -> str:
        """Return a hash that is shared by cells that differ only in how they are sampled."""
        return self._digest("sampler")

    def seed(self, replicate: int) -> int:
        """Return the sampler's seed.

        It depends on what the cell is, and not on its place in the grid.
        """
        return seed_of(f"{self.chain} {replicate}")

    def _digest(self, *without: str) -> str:
        assert self.inputs
        return self.inputs.digest(*without)[:KEY_LENGTH]


def seed_of(text: str) -> int:
    return int(sha256(text.encode())[:SEED_DIGITS], 16)


class StudyGrid:
    """Iterating over it makes the cells afresh, in groups that differ only in their draws.

    Each file is read once, so an edit while the study runs does not reach it. In a study
    `of_first_release`, MALA is the default sampler, so stating that changes no hash.
    """

    def __init__(self, design: Design, *, of_first_release: bool = False) -> None:
        self._of_first_release = of_first_release
        self.design = design
        self._files = dict(design.files)

    def __iter__(self) -> Iterator[list[Cell]]:
        axes = self.design.axes
        others = [name for name in axes if name != DRAWS_KEY]
        sizes = [{DRAWS_KEY: choice} for choice in axes[DRAWS_KEY]] if DRAWS_KEY in axes else [{}]
        for choices in product(*(axes[name] for name in others)):
            yield [self._cell(dict(zip(others, choices, strict=True)) | size) for size in sizes]

    def check(self) -> None:
        """Refuse a misspelt key, or a study in which no cell could run."""
        first = ""
        usable = False
        for cell in (cell for group in self for cell in group):
            if UNKNOWN_KEY in cell.fault:
                raise InputError(cell.fault)
            first = first or cell.fault
            usable = usable or not cell.fault
        if not usable:
            raise InputError(first)

    def _cell(self, choices: dict[str, Choice]) -> Cell:
        labels = {name: choice.label for name, choice in choices.items()}
        changes = {key: v for choice in choices.values() for key, v in choice.changes.items()}
        # A whole section is set before any key within it.
        changes = dict(sorted(changes.items(), key=lambda item: item[0].count(".")))
        try:
            settings = settings_from(self.design.table, None, changes)
            if not settings.predictions.model_fields_set & {"points", "functions", "solves"}:
                settings = with_key(settings, "predictions.solves", 0)
            if self._of_first_release and settings.sampler.kind == "mala":
                settings = with_key(settings, "sampler.kind", None)
            inputs = gather(settings, self._files)
        except InputError as error:
            return Cell(labels, None, str(error))
        self._files.update(inputs.files)
        return Cell(labels, inputs)
