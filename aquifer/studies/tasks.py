"""This lists what a study has still to do: its runs, and the references that judge their errors."""

from collections.abc import Iterator
from dataclasses import replace

from aquifer.config.inputs import Inputs
from aquifer.config.schema.experiment import SamplerSection
from aquifer.config.settings import with_key
from aquifer.estimation.stopping import USUAL_BUDGET
from aquifer.sampling.chains import MOST_STORED
from aquifer.studies.cells import Cell, StudyGrid, seed_of
from aquifer.studies.records import Records
from aquifer.studies.schema import Estimator
from aquifer.studies.work import Order, Task

LONGER = 10  # A long run has this many times the draws of the longest that it judges.
SHARPER = 4  # For runs to a target error, the long run has a target this many times smaller.
BEST = Estimator()


def record_name(cell: Cell, replicate: int) -> str:
    return f"{cell.key}-{replicate}"


class Tasks:
    """Iterating over this gives the tasks of a grid, except those that the records already hold."""

    def __init__(self, grid: StudyGrid, records: Records) -> None:
        self._grid = grid
        self._records = records
        self._study = grid.design.study
        self._kind = self._study.reference
        if self._kind == "auto" and self._study.replicates == 1:
            self._kind = "none"
        self._demands: dict[tuple[str, bool], float] = {}
        for cell in (cell for group in grid for cell in group if cell.inputs):
            key, demand = _demand(cell)
            self._demands[key] = max(demand, self._demands.get(key, 0))

    def __iter__(self) -> Iterator[Task]:
        """Yield the tasks. The references come first, since they take the longest."""
        seen = set()
        for cell in (cell for group in self._grid for cell in group if cell.inputs):
            task = self._reference(cell)
            if task and task.orders[0].name not in seen:
                seen.add(task.orders[0].name)
                if not self._has(task.orders[0]):
                    yield task
        for group in self._grid:
            cells = [cell for cell in group if cell.inputs]
            for replicate in range(1, self._study.replicates + 1):
                orders = [self._order(cell, replicate) for cell in cells]
                if orders := [order for order in orders if order.estimators]:
                    yield self._task(cells[0].problem, f"{cells[0].chain}-{replicate}", orders)

    def reference_name(self, cell: Cell) -> str | None:
        task = self._reference(cell)
        return task.orders[0].name if task else None

    def _task(self, problem: str, chain: str, orders: list[Order]) -> Task:
        return Task(problem, chain, orders, self._records.are_of_first_release)

    def _order(self, cell: Cell, replicate: int) -> Order:
        assert cell.inputs
        name = record_name(cell, replicate)
        settings = with_key(cell.inputs.settings, "sampler.seed", cell.seed(replicate))
        missing = self._records.missing(name, self._study.estimators)
        return Order(name, replace(cell.inputs, settings=settings), missing, replicate == 1)

    def _reference(self, cell: Cell) -> Task | None:
        if self._kind == "none" or not cell.inputs:
            return None
        settings = cell.inputs.settings
        key = _demand(cell)[0]
        tolerance = self._study.tolerance
        sampler = self._long_run(cell, self._demands[key])
        inputs = Inputs(settings.model_copy(update={"sampler": sampler}), cell.inputs.files)
        # Quadrature gives neither predictions nor the solver's error.
        plain = not (settings.predictions.solves or settings.sampler.target_error)
        rule = self._kind if self._kind == "quadrature" or (self._kind == "auto" and plain) else ""
        name = f"reference-{cell.problem}-{rule or 'long'}-{'target' if key[1] else tolerance}"
        order = Order(name, inputs, [BEST], quadrature=rule, tolerance=tolerance, is_reference=True)
        return self._task(cell.problem, f"{Cell({}, inputs).chain}-reference", [order])

    def _has(self, reference: Order) -> bool:
        """Tell whether a reference is in hand.

        A long run, unlike quadrature, must grow with the grid.
        """
        record = self._records.read(reference.name)
        same = record.get("draws") is None or record["inputs_hash"] == reference.inputs.digest()
        return same and not self._records.missing(reference.name, [BEST])

    def _long_run(self, cell: Cell, demand: float) -> SamplerSection:
        assert cell.inputs
        settings = cell.inputs.settings
        seed = seed_of(f"{cell.problem} reference")
        usual = self._grid.design.table.get("sampler", {})
        sampler = SamplerSection(kind="nuts" if usual.get("kind") == "nuts" else None, seed=seed)
        if settings.sampler.target_error:
            update = {
                "target_error": 1 / (SHARPER * demand),
                "target_for": settings.sampler.target_for,
                "target_unit": settings.sampler.target_unit,
                "max_solves": LONGER * USUAL_BUDGET,
                "draws": self._study.reference_draws,
            }
            return sampler.model_copy(update=update)
        most = min(
            MOST_STORED // (2 * sampler.chain_count * (settings.field.count or 2)), 1_000_000
        )
        draws = self._study.reference_draws or min(int(LONGER * demand / sampler.chain_count), most)
        return sampler.model_copy(update={"draws": draws})


def _demand(cell: Cell) -> tuple[tuple[str, bool], float]:
    """Return which reference a cell needs, and its draws or else the inverse of its
    target error.
    """
    assert cell.inputs
    settings = cell.inputs.settings
    if target := settings.sampler.target_error:
        return (cell.problem, True), 1 / target
    draws = settings.sampler.chain_count * settings.sampler.draw_count(settings.field.count or 2)
    return (cell.problem, False), draws
