"""A worker runs one set of chains, and estimates from it in each way that is wanted."""

import pickle
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from threading import Lock
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from aquifer._support.files import sha256
from aquifer._support.solves.journal import remove_journal
from aquifer.base import InputError, SolveError
from aquifer.comparison.entry import entry_of
from aquifer.config.inputs import Inputs
from aquifer.config.settings import settings_from
from aquifer.experiments.experiment import Experiment
from aquifer.sampling.checkpoint import DamagedPieceError
from aquifer.storage.earlier import first_release_changes
from aquifer.storage.folders import PieceFolder
from aquifer.storage.reestimate import reestimate
from aquifer.storage.result import Result, theta_rows
from aquifer.studies.schema import Estimator

# Quadrature takes up to this many unknowns, unless it is asked for by name. Three take minutes.
MOST_INTEGRATED = 2
DESCRIBED = ("correction", "solver_error", "sd", "lower", "upper", "truth", "rhat", "ess")

Record = dict[str, Any]  # A record is plain data, as JSON holds it. `records.py` describes it.
ESTIMATORS_REVISION = 3  # Raise this when a method's answer for the same draws changes.


@dataclass(frozen=True)
class Order:
    """This is a run, with the name of its record.

    For a reference, there may be another way to make it.

    Attributes
    ----------
    mapped
        Whether to record its maps, and what a comparison needs.
    quadrature
        "auto" if that will do where it is cheap, "quadrature" if it must be; with the `tolerance`.
    """

    name: str
    inputs: Inputs
    estimators: list[Estimator]
    mapped: bool = False
    quadrature: str = ""
    tolerance: float = 0.0
    is_reference: bool = False


@dataclass(frozen=True)
class Task:
    """A task's runs share a `problem` and the chains named `chain`, with any `pieces` in hand.

    A study that the first release began keeps that release's defaults.
    Every run is on its model's own nodes, so that replicates and their reference share a solver.
    """

    problem: str
    chain: str
    orders: list[Order]
    of_first_release: bool
    pieces: PieceFolder | dict[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class TaskOutput:
    """This holds a record for each order, and any new pieces that are not yet in the folder."""

    records: dict[str, Record]
    pieces: dict[str, bytes]


_latest: dict[tuple[str, bool], Experiment] = {}
_turn = Lock()  # The limit on BLAS's threads, and so the rounding, is shared by the whole process.


def perform(payload: bytes) -> TaskOutput:
    """Carry out a `pack_for_worker` task. A failure to write is raised; any other is recorded."""
    with _turn, threadpool_limits(1):
        task: Task = pickle.loads(payload)
        pieces = task.pieces if isinstance(task.pieces, dict) else {}
        before = dict(pieces)
        records = {order.name: _attempt(task, order) for order in task.orders}
        return TaskOutput(records, {k: data for k, data in pieces.items() if before.get(k) != data})


def _attempt(task: Task, order: Order) -> Record:
    while True:
        try:
            return _record(task, order)
        except DamagedPieceError as error:
            del task.pieces[error.args[0]]
        except OSError:
            raise
        except Exception as error:
            return {"failure": _cause(error)}


def _record(task: Task, order: Order) -> Record:
    experiment = _experiment(task, order)
    cheap = experiment.dimension <= MOST_INTEGRATED
    if order.quadrature == "quadrature" or (order.quadrature == "auto" and cheap):
        return _record_quadrature(experiment, order)

    result = experiment._prepare_run(1, None).execute(task.pieces, assessed=order.mapped)
    if isinstance(task.pieces, PieceFolder):
        remove_journal(task.pieces.folder)
    record = {
        "draws": result.draws[..., 0].size,
        "solves": result.summary["diagnostics"]["solves"],
        "warnings": result.warnings,
        "notes": experiment._problem.notes,
        **result.summary["provenance"],
        "unknowns": experiment.dimension,
        "quantities": {
            name: {key: row.get(key) for key in DESCRIBED} for name, row in _rows(result)
        },
        "estimates": {
            each.key: _record_estimates(result, each) | {"revision": ESTIMATORS_REVISION}
            for each in order.estimators
        },
    }
    if order.mapped:
        record["entry"] = asdict(entry_of(result))
    if order.mapped and "maps" in result.data:
        maps = result.data["maps"].to_dataset()[["log_kappa_mean", "log_kappa_sd"]]
        record["maps"] = maps.round(6).to_dict()
        data = experiment.observed if len(experiment.observed) else experiment.posterior.observed
        record["data"] = sha256(np.float32(data).tobytes())
    return record


def _experiment(task: Task, order: Order) -> Experiment:
    """Return an order's experiment.

    The latest set-up is kept, since the next task often shares it.
    """
    key = (task.problem, task.of_first_release)
    settings = order.inputs.settings
    if key not in _latest:
        _latest.clear()
        if task.of_first_release:
            table = settings.model_dump(exclude_unset=True)
            settings = settings_from(table, None, first_release_changes(table))
        _latest[key] = Experiment(replace(order.inputs, settings=settings))
    sampler = settings.sampler
    if sampler.kind != "smc":  # Tempering needs its own, greater number of chains.
        sampler = sampler.model_copy(update={"chains": sampler.chain_count})
    if task.of_first_release:
        sampler = sampler.model_copy(update={"kind": sampler.kind or "mala"})
    return _latest[key]._with_sampler(sampler, order.inputs.files)


def _record_quadrature(experiment: Experiment, order: Order) -> Record:
    found = experiment.quadrature(tolerance=order.tolerance, workers=1)
    pairs = [[mean, found.error] for mean in found.mean.tolist()]
    return {
        "draws": None,
        "warnings": list(found.warnings),
        "quantities": {name: {"correction": 0, "solver_error": 0} for name in experiment.names},
        "estimates": {order.estimators[0].key: {"means": pairs, "warnings": []}},
    }


def _rows(result: Result) -> Iterator[tuple[str, dict[str, Any]]]:
    yield from theta_rows(result).items()
    for kind, rows in result.predictions.items():
        yield from ((f"{kind} {name}", row) for name, row in rows.items())


def _record_estimates(result: Result, estimator: Estimator) -> Record:
    """Return each quantity's mean, not corrected for the solver, and its sampling error."""
    # The run has already made these estimates.
    if estimator.options == result.summary["estimator"] == {"method": "auto"}:
        keys = ("mean", "correction", "sampling_error")
        rows = np.array([[row[key] for key in keys] for _, row in _rows(result)], float)
        return {"means": np.c_[rows[:, 0] - rows[:, 1], rows[:, 2]].tolist(), "warnings": []}
    kinds = [(None, theta_rows(result)), *result.predictions.items()]
    try:
        found = [reestimate(result.data, k, list(v), estimator.options) for k, v in kinds]
    except (InputError, np.linalg.LinAlgError) as error:
        return {"failure": _cause(error)}
    means = np.vstack([np.c_[each.mean, each.stderr] for each in found])
    return {"means": means.tolist(), "warnings": [w for each in found for w in each.warnings]}


def _cause(error: Exception) -> str:
    expected = isinstance(error, InputError | SolveError)
    return str(error) if expected else f"{type(error).__name__}: {error}"
