"""Every picture in the reports is a function here.

Each draws on the matplotlib axes `ax`, or on a new pyplot figure, and returns the axes.
"""

from aquifer.report.pictures.comparisons import convergence, errors, intervals
from aquifer.report.pictures.decisions import indices, risk, worth
from aquifer.report.pictures.draws import marginal, narrowing, pair, trace
from aquifer.report.pictures.fit import balance, fit, prior_heads
from aquifer.report.pictures.left_out import left_out, leverage
from aquifer.report.pictures.maps import field, flow, nodes, paths, residuals
from aquifer.report.pictures.series import forecast, series

__all__ = [
    "balance",
    "convergence",
    "errors",
    "field",
    "fit",
    "flow",
    "forecast",
    "indices",
    "intervals",
    "left_out",
    "leverage",
    "marginal",
    "narrowing",
    "nodes",
    "pair",
    "paths",
    "prior_heads",
    "residuals",
    "risk",
    "series",
    "trace",
    "worth",
]
