"""A sink ends the share of the paths that it takes of the water."""

import numpy as np
import pytest
from oracles.inner_cases import STRIP, ends
from pytest import approx

import aquifer as aq

BOX = [(450, 100), (550, 300)]
ACROSS = [(500, 0), (500, 400)]
STARTS = np.column_stack([np.full(800, 100), np.linspace(0.25, 399.75, 800)])


def flow_with(sink):
    site = aq.Site(STRIP, [*ends(20, 16), sink], porosity=0.25, thickness=20)
    return aq.solve(site, np.log(1000), nodes=300)


@pytest.mark.parametrize(
    "sink",
    [
        aq.Drain(area=BOX, head=17, conductance=5e-5, name="sink"),
        aq.FixedFlux(area=BOX, flux=-5e-5, name="sink"),
        aq.FixedFlux(area=BOX, flux=-0.02, name="sink"),
        aq.Drain(area=BOX, head=17, conductance=0.5, name="sink"),
        aq.Drain(line=ACROSS, head=17, conductance=2, name="sink"),
        aq.River(area="all", head=15, conductance=1e-3, name="sink"),
    ],
)
def test_a_sink_takes_its_share_of_the_paths(sink):
    """Each start stands for the water that passes it. The water balance gives the true share."""
    flow = flow_with(sink)
    step = np.array([1.0, 0])
    passing = 1000 * (flow.head(STARTS - step) - flow.head(STARTS + step)) / 2 * 0.5
    is_taken = flow.destination(STARTS) == "sink"
    reaching_the_east = list(flow.discharges.values())[1]
    assert passing[~is_taken].sum() == approx(reaching_the_east, abs=0.04 * passing.sum())
    if flow.discharges["sink"] < 2:
        assert is_taken.sum() <= 4


def test_water_that_passes_a_weak_drain_takes_its_time_to_the_edge():
    flow = flow_with(aq.Drain(area=BOX, head=17, conductance=5e-5))
    assert np.median(flow.travel_time(STARTS[300:500])) == approx(900 * 5 / 4, rel=1e-3)
