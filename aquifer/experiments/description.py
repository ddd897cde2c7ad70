"""An experiment in a few lines, for a prompt or a notebook."""

from pathlib import Path
from textwrap import shorten

from aquifer.config.problem import Problem
from stein_cf.display import TextTable


def description(problem: Problem) -> TextTable:
    settings, site, names = problem.prior.settings, problem.survey.site, problem.prior.names
    field, sampler, file = settings.field, settings.sampler, settings.observations.file
    basis, kind = (getattr(each, "__name__", each) for each in (field.basis, settings.prior.kind))
    length = f"{sampler.draw_count(len(names))} draws"
    if sampler.target_error:
        length = f"a target error of {sampler.target_error}"
    source = f"from {Path(file).name}" if file else "synthetic"
    rows = {
        "area": f"{site.polygon.area:.4g}",
        "boundaries": shorten(", ".join(each.name for each in site.boundaries), 60),
        "pumped wells": str(len(site.wells)),
        "observed heads": f"{len(problem.posterior.observations.heads)}, {source}",
        "field": f"{basis}, d = {field.dimension}",
        "further unknowns": shorten(", ".join(names[field.dimension :]), 60) or "none",
        "prior": str(kind),
        "solver": f"{settings.solver.kind}, on about {settings.solver.node_count} nodes",
        "sampler": f"{sampler.kind}, {sampler.chains} chains, {length}",
    }
    return TextTable("Experiment", [], list(map(list, rows.items())))
