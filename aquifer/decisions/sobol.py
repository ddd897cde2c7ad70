"""`sobol` says which groups of unknowns a prediction's uncertainty comes from.

A group's first-order index is the share of the variance that would go if the group were known. Its
total index is the share that would stay if all the others were known (Sobol, 2001). Take two sets
of draws A and B from the prior, and let C be A with the group's entries taken from B. Then

    first = E[ f(B) (f(C) - f(A)) ] / Var f,        total = E[ (f(C) - f(A))^2 ] / (2 Var f).

These are the estimators that Saltelli and others (2010) recommend. The data tie the groups
together, so they do not apply under the posterior. There we regress f on each group.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, cast

import numpy as np
import pandas as pd

from aquifer._support.arguments import as_count, as_list, check_kind, check_label
from aquifer._support.own import as_own
from aquifer._support.seeds import Stream, generator
from aquifer.base import Array, Indices, InputError, Mask
from aquifer.darcy.model import Darcy
from aquifer.decisions.answer import Answer, described, drawn_site
from aquifer.decisions.explained import variance_left
from aquifer.decisions.finished import check_varies, find_prediction, reopen
from aquifer.forward.named import THETA, Quantity
from aquifer.forward.request import Predictions
from aquifer.forward.theta import coefficient_names
from aquifer.inversion.posterior import Posterior
from aquifer.priors.base import MOST_DIMENSIONS, Distribution
from aquifer.priors.unknowns import as_distribution
from aquifer.site.grid import lay_grid
from aquifer.storage.result import Result
from stein_cf.arguments import brief_repr
from stein_cf.base import listed
from stein_cf.display import TextTable
from stein_cf.result import with_error

FEWEST_PAIRS = 32
POSTERIOR_SOLVES = 2000  # This many of the posterior's draws give each share to about 0.02.
ROUGH = 0.1  # We warn of an index whose error is above this.
COLUMNS = {"first": "first order", "total": "total", "posterior": "of the posterior"}

Groups = dict[str, Indices]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SobolIndices(Answer):
    """This holds the shares of a prediction's variance that each group explains.

    `sobol` makes these.

    Attributes
    ----------
    table
        A DataFrame with a row for each group. Its indices under the prior are "first" and "total".
        For a run, "posterior" is the share of the posterior variance that would go if the group
        were known. Each has its error, as in "first_stderr".
    maps
        For a run on a site, "explained" is that share for log kappa at each place.
    warnings
        Reasons to doubt the answer.

    Examples
    --------
    >>> indices = aq.sobol(aq.Gaussian([0, 0], 1), lambda theta: theta[0] + 3 * theta[1])
    >>> indices.table["total"].round(1).tolist()
    [0.1, 0.9]
    """

    table: pd.DataFrame
    _quantity: Quantity

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {"indices": self.table.reset_index()}

    def _table(self) -> TextTable:
        keys = [key for key in COLUMNS if key in self.table]
        rows = [
            [str(name), *(with_error(row[key], max(row[f"{key}_stderr"], 1e-3)) for key in keys)]
            for name, row in self.table.iterrows()
        ]
        titles = ["", *(COLUMNS[key] for key in keys)]
        return TextTable(f"Shares of the variance of {self._quantity}", titles, rows)


def sobol(
    source: Any,
    prediction: str | Callable[..., Any],
    *,
    groups: Mapping[str, Any] | None = None,
    solves: int = 10_000,
    seed: int = 1,
    workers: int | None = None,
) -> SobolIndices:
    """Find the share of a prediction's variance that each group of unknowns explains.

    Parameters
    ----------
    source
        A `Result` or its folder, for the shares under both the prior and the posterior. Or a
        `Posterior`, for those under its prior. Or a prior alone, for any function of theta.
    prediction
        Its name, as for a threshold in `Predictions`; or a function, as `Predictions` takes it.
    groups
        ``{name: [the names of its unknowns]}``. By default a field's coefficients are one group,
        and so are the values along one boundary. Any other unknown stands alone.
    solves
        The solves for the indices under the prior. Their errors fall as one over its root.
    seed
        The seed for the prior's draws.
    workers
        The number of processes; by default, one for each core.

    Returns
    -------
    SobolIndices

    Examples
    --------
    >>> groups = {"level": ["theta_1"], "pattern": ["theta_2", "theta_3"]}
    >>> list(aq.sobol(result, "discharge east", groups=groups, solves=400).table.index)
    ['level', 'pattern']
    """
    solves, rng = as_count("solves", solves, 100, 10**7), generator(seed, Stream.DECISIONS)
    if not isinstance(source, Result | Posterior | str | PathLike):
        return _of_function(as_distribution(source), prediction, groups, solves, rng)
    run = None if isinstance(source, Posterior) else reopen(source)
    posterior = run.posterior if run else cast(Posterior, source)
    wanted = run.wanted if run else Predictions()
    predictor, quantity = find_prediction(posterior, wanted, prediction)
    model = posterior.forward
    names = posterior.names[: posterior.dimension if quantity.kind == THETA else model.dimension]
    field = model.coefficients if isinstance(model, Darcy) else 0
    entries = _usual_groups(names, field) if groups is None else _as_groups(groups, posterior.names)
    with posterior.on_cores(workers, __name__) as map_tasks:

        def f(thetas: Array) -> Array:
            return predictor.read([quantity], thetas, map_tasks)[:, 0]

        table, warnings = _under_prior(f, posterior.joint_prior, entries, solves, rng, quantity)
        maps = None
        if run:
            draws = run.some_draws(POSTERIOR_SOLVES)
            values = f(draws.reshape(-1, posterior.dimension)).reshape(draws.shape[:2])
            check_varies(values, quantity)
            left = [variance_left(values, draws[:, :, None, at], 0, rng) for at in entries.values()]
            table["posterior"] = [1 - each.share[0] for each in left]
            table["posterior_stderr"] = [each.stderr[0] for each in left]
            if isinstance(model, Darcy):
                grid = lay_grid(model.site, wanted.grid)
                at_places = model.field.at(grid.points)
                log_kappa = np.array([[at_places(theta) for theta in chain] for chain in draws])
                explained = 1 - variance_left(values, log_kappa[..., None], 0, rng).share
                title = f"share of the variance of {quantity} that kappa here explains"
                maps = described(
                    grid.dataset({"explained": explained}), {"explained": (title, "1")}
                )
    return SobolIndices(
        table=table,
        maps=maps,
        site=drawn_site(model.site, predictor.wanted.points) if isinstance(model, Darcy) else None,
        warnings=[*(run.warnings if run else ()), *warnings],
        _run=run.result if run else None,
        _quantity=quantity,
    )


def _of_function(
    prior: Distribution, function: Any, groups: Any, solves: int, rng: np.random.Generator
) -> SobolIndices:
    """Return the indices of a plain function of theta."""
    own, names = as_own("the prediction", function), coefficient_names(prior.dimension)
    prior = prior.with_dimension(prior.dimension)

    def f(thetas: Array) -> Array:
        values = np.array([own(theta) for theta in thetas])
        if values.dtype.kind not in "fiub" or values.size != len(thetas):
            raise InputError(f"the prediction must return one number, not {brief_repr(values[0])}")
        return values.astype(float).ravel()

    entries = _usual_groups(names, 0) if groups is None else _as_groups(groups, names)
    quantity = Quantity(own.name.replace("<lambda>", "the function"))
    table, warnings = _under_prior(f, prior, entries, solves, rng, quantity)
    return SobolIndices(
        table=table, maps=None, site=None, warnings=warnings, _run=None, _quantity=quantity
    )


def _under_prior(
    f: Callable[[Array], Array],
    prior: Distribution,
    groups: Groups,
    solves: int,
    rng: np.random.Generator,
    quantity: Quantity,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of first-order and total indices, and any warnings."""
    if (count := solves // (len(groups) + 2)) < FEWEST_PAIRS:
        raise InputError(
            f"{len(groups)} groups need at least {FEWEST_PAIRS * (len(groups) + 2):,} solves; "
            "raise solves, or make fewer groups"
        )
    a, b = np.split(prior.draw(rng, 2 * count), 2)
    is_in = [np.isin(np.arange(prior.dimension), entries) for entries in groups.values()]
    for name, mask in zip(groups, is_in, strict=True):
        _check_independent(prior, a[:8], b[:8], mask, name)
    values = np.array([f(thetas) for thetas in (a, b, *(np.where(mask, b, a) for mask in is_in))])
    is_solved = np.isfinite(values).all(axis=0)
    values = values[:, is_solved] if is_solved.sum() >= FEWEST_PAIRS else values
    check_varies(values[:2], quantity)

    at_a, at_b, *mixed = (values - values[:2].mean()) / values[:2].std()
    changes, squares = np.array(mixed) - at_a, (at_a**2 + at_b**2) / 2
    table = pd.DataFrame(index=pd.Index(list(groups), name="group"))
    for key, terms in (("first", at_b * changes), ("total", changes**2 / 2)):
        index = terms.mean(axis=1)
        # Each index is a ratio to the variance, whose own error counts too.
        stderr = np.std(terms - index[:, None] * squares, axis=1) / np.sqrt(len(squares))
        table[key], table[f"{key}_stderr"] = np.clip(index, 0, 1), stderr

    warnings = []
    if not is_solved.all():
        warnings.append(
            f"The model failed for {1 - is_solved.mean():.1%} of the pairs of draws from the "
            "prior, and the indices leave those out. Narrow the prior."
        )
    if rough := list(table.index[table[["first_stderr", "total_stderr"]].max(axis=1) > ROUGH]):
        warnings.append(
            f"The indices of {listed(rough)} are rough. Raise solves. If the prediction has a long "
            "tail under the prior, study its logarithm instead."
        )
    return table, warnings


def _check_independent(prior: Distribution, a: Array, b: Array, mask: Mask, name: str) -> None:
    """Refuse a group that is tied to other unknowns.

    It is independent of them if swapping it between two draws keeps the product of their densities.
    """
    swapped = prior.log_density(np.where(mask, b, a)) + prior.log_density(np.where(mask, a, b))
    if not np.allclose(swapped, prior.log_density(a) + prior.log_density(b), 1e-8, 1e-6):
        raise InputError(
            f"under the prior, the group {name!r} is tied to unknowns outside it. Sobol's indices "
            "need independent groups, so give `groups` that keep those together"
        )


def _usual_groups(names: list[str], field: int) -> Groups:
    """Group the `field`'s coefficients, and any further unknowns that differ only by a number."""
    groups: dict[str, list[int]] = {}
    stems = [re.sub(r"_\d+$", "", name) if field else name for name in names]
    for at, (name, stem) in enumerate(zip(names, stems, strict=True)):
        label = "field" if at < field else stem if stems[field:].count(stem) > 1 else name
        groups.setdefault(label, []).append(at)
    if len(groups) == 1:  # One group would explain everything, so each unknown stands alone.
        return {name: np.array([at]) for at, name in enumerate(names)}
    return {label: np.array(entries) for label, entries in groups.items()}


def _as_groups(given: Any, names: list[str]) -> Groups:
    check_kind("groups", given, Mapping, 'such as {"field": ["theta_1", "theta_2"]}')
    groups = {}
    for label, members in given.items():
        check_label("each group's name", label)
        entries = []
        for member in as_list(f"the group {label!r}", members, MOST_DIMENSIONS):
            # The name of a numbered family, such as "theta", stands for all of it.
            pattern = rf"(log_)?{re.escape(str(member))}(_\d+)?"
            found = [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]
            if not found:
                raise InputError(
                    f"the group {label!r} names {member!r}, which is no unknown; there are "
                    f"{listed(names[::-1], 12)}"
                )
            entries += [names.index(member)] if member in names else found
        if not entries:
            raise InputError(f"the group {label!r} is empty")
        groups[label] = np.unique(entries)
    if not groups:
        raise InputError("groups is empty; give some, or leave it out")
    return groups
