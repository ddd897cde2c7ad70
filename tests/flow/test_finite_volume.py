import numpy as np
import pytest
import shapely
from hypothesis import given, settings, strategies as st
from oracles.fem_baseline import MODES, WELLS
from oracles.site_cases import CASES, NOTCHED, SQUARE, errors

import aquifer
from aquifer.config.settings import read_settings
from aquifer.config.site import build_site
from aquifer.darcy.site_values import SiteValues
from aquifer.flow.finite_volume import scheme
from aquifer.flow.finite_volume.nodal_flow import NodalFlow
from aquifer.flow.finite_volume.scheme import FiniteVolumes
from aquifer.flow.nodes.placement import place_nodes
from aquifer.flow.nodes.visibility import visible_nodes
from aquifer.site.site import Forcing

HOLED = CASES["hole, river, flux, well"]


def site_of(outline, boundary, holes=(), **sources):
    domain = {"outline": outline, "holes": holes}
    settings = read_settings(None, {"domain": domain, "boundary": boundary, "sources": sources})
    return build_site(settings)[0]


def case_site(case):
    wells = [{"x": x, "y": y, "rate": rate} for x, y, rate in case.wells]
    return site_of(case.outline, case.boundaries, case.holes, recharge=case.recharge, wells=wells)


def numbers_of(site):
    """Its conductances and its forcing."""
    values, theta = SiteValues(site, [], []), np.empty(0)
    return values.conductances(theta), values.forcing(theta)


def solved(site, log_kappa, points, count=1225, corrections=2):
    volumes = FiniteVolumes(place_nodes(site, count), corrections)
    conductances, forcing = numbers_of(site)
    flow, _ = volumes.factorise(log_kappa(*volumes.points.T), conductances).solve(forcing)
    return volumes.head_reader(points)(flow), volumes.discharges(flow)


@pytest.mark.parametrize("name", CASES)
def test_heads_and_discharges_match_closed_forms_and_finite_elements(name):
    case = CASES[name]
    heads, discharges = case.truth(cells=20)
    found, outflows = solved(case_site(case), case.log_kappa, case.points)
    assert np.abs(found - heads).max() <= (1e-3 if case.head else 5e-3) * np.ptp(heads)
    assert np.abs(outflows - discharges).max() <= 0.01 * np.abs(discharges).max()


def test_turning_scaling_and_moving_the_site_changes_nothing():
    here, there = (
        HOLED.load(*move, **{"solver.nodes": 300}) for move in ((), (2.2, 750, (6e5, 5e6)))
    )
    assert there.heads([1]) == pytest.approx(here.heads([1]), abs=1e-7)
    head, discharge, balance = errors(there.solve([1]), *HOLED.truth(cells=20))
    assert head < 0.02 and discharge < 0.01 and balance < 1e-9


def test_corrections_raise_the_order():
    case, site = CASES["manufactured"], case_site(CASES["manufactured"])
    error = {
        (count, corrections): np.linalg.norm(
            solved(site, case.log_kappa, case.points, count, corrections)[0] - case.truth()[0]
        )
        for count in (250, 1000)
        for corrections in (0, 2)
    }
    assert error[250, 0] > 2.5 * error[1000, 0] > 8 * error[1000, 2]
    assert error[250, 2] > 5 * error[1000, 2]


def test_the_logarithm_holds_right_up_to_the_bore(monkeypatch):
    case = CASES["Thiem's well"]
    points = np.array([[0.02, 0.01], [0, -1e-3], [0, 0]])
    site = case_site(case)
    exact = case.head(np.maximum(np.hypot(*points.T), site.wells[0].radius), 0)
    assert solved(site, case.log_kappa, points, 400)[0] == pytest.approx(exact, abs=2e-4)
    whole = scheme.missed_flow
    monkeypatch.setattr(scheme, "missed_flow", lambda *arguments: 0 * whole(*arguments))
    assert solved(site, case.log_kappa, points, 400)[0] != pytest.approx(exact, abs=2e-3)


def test_steep_fields_match_the_reference_heads(forward):
    site = aquifer.Site(SQUARE, [aquifer.FixedHead(edges=[0, 2], head=[0, 1])])
    field = aquifer.Field(site, lambda points: np.cos(2 * np.pi * points @ MODES[:4].T))
    model = aquifer.Darcy(site, field, WELLS, solver="finite-volume")
    for region, tolerance in (("near", 1e-3), ("box", 3e-2)):
        for row in forward[region]:
            assert model(row[:4]) == pytest.approx(row[4:], abs=tolerance)


@pytest.mark.parametrize("corrections", [0, 2])
def test_gradients_match_finite_differences(corrections):
    site, rng = case_site(HOLED), np.random.default_rng(0)
    volumes = FiniteVolumes(place_nodes(site, 100), corrections)
    weights = NodalFlow(*(rng.normal(size=len(part)) for part in volumes.failed_flow()))
    conductances, forcing = numbers_of(site)
    steep = 4 * HOLED.log_kappa(*volumes.points.T)  # Enough for the limiter to act.
    point = [steep, conductances, forcing.recharge, forcing.rates, forcing.values]

    def solve(log_kappa, conductances, *forcing):
        return volumes.factorise(log_kappa, conductances).solve(Forcing(*forcing))

    def total(which, step):
        flow, _ = solve(*(x + step if n == which else x for n, x in enumerate(point)))
        return sum(map(np.dot, weights, flow))

    found = solve(*point)[1](weights)
    of_forcing = found.forcing.recharge, found.forcing.rates, found.forcing.values
    gradients = [found.log_kappa, found.conductances, *of_forcing]
    for which, gradient in [*enumerate(gradients)] * 2:
        step = 1e-4 * rng.normal(size=len(gradient))
        change = (total(which, step) - total(which, -step)) / 2
        assert gradient @ step == pytest.approx(change, rel=1e-5, abs=1e-9)


def test_no_stencil_crosses_a_notch_and_nodes_crowd_its_tip():
    nodes = place_nodes(site_of(NOTCHED, [{"edges": [0], "head": 1}]), 400)
    centres = np.column_stack([np.full(20, 0.499), np.linspace(0, 0.6, 20)])
    neighbours, seen = visible_nodes(nodes, nodes.frame.local(centres))
    points = nodes.frame.original(nodes.points)
    assert seen.all() and points[neighbours, 0].max() < 0.5001
    near = [np.sum(np.hypot(*(points - at).T) < 0.05) for at in ([0.501, 0.7], [0.25, 0.7])]
    assert near[0] > 5 * near[1]


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([3, 7, 25, 400]))
def test_a_plane_is_exact_on_any_polygon_but_for_simplifying_it(seed, count):
    rng = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.4, count)) / count
    radii = rng.uniform(0.97 if count > 100 else 0.3, 1, count)
    outline = (radii * [np.cos(angles), np.sin(angles)]).T[:: rng.choice([1, -1])] * [3, 1]
    heads = outline @ [1, 2]
    edges = [{"edges": [n], "head": [heads[n], heads[(n + 1) % count]]} for n in range(count)]
    if count > 100:  # One boundary, so that the outline can be simplified.
        arc = np.r_[0, np.cumsum(np.linalg.norm(outline - np.roll(outline, -1, 0), axis=1))]
        values = np.interp(np.linspace(0, arc[-1], 9000), arc, np.r_[heads, heads[0]])
        edges = [{"edges": "all", "head": values}]
    points = rng.uniform(-1, 1, (100, 2)) * [3, 1]
    points = points[shapely.contains_xy(shapely.Polygon(outline).buffer(-0.05), *points.T)]
    found, discharges = solved(site_of(outline, edges), lambda x, y: 0 * x, points, 200)
    missed = np.abs(found - points @ [1, 2])
    if count > 100:  # Edges move by 0.035. Among crowded nodes, a head may be read by an average.
        assert np.median(missed) < 0.02 and missed.max() < 0.4
    else:  # Exact, but in a spike too thin for a stencil.
        assert missed.max(initial=0) < 5e-3 and np.sum(missed > 5e-4) <= len(missed) / 2
    assert abs(discharges.sum()) < 1e-8


def test_a_ragged_outline_is_simplified_and_keeps_its_inflow():
    x = np.linspace(0, 1, 801)
    ragged = np.column_stack([x, 0.002 * np.sin(400 * np.pi * x + 1)])
    boundaries = [{"name": "in", "edges": range(800), "flux": 2.0}, {"edges": [801], "head": 0}]
    overrides = {"domain.outline": np.r_[ragged, SQUARE[2:]], "boundary": boundaries}
    solution = aquifer.load(overrides={**overrides, "solver.nodes": 200}).solve([0, 0])
    length = np.linalg.norm(np.diff(ragged, axis=0), axis=1).sum()
    assert "simplified" in solution.notes[0] and "from 803 vertices" in solution.notes[0]
    assert solution.discharges["in"] == pytest.approx(-2 * length)
    assert solution.heads == pytest.approx(2 * length * (1 - solution.points[:, 1]), abs=0.01)


def test_simplifying_leaves_no_well_outside():
    outline = [[0, 0], [0.5, -0.004], [1, 0], [1, 1], [0, 1]]
    well = {"x": 0.25, "y": -0.001, "rate": -1}
    site = site_of(outline, [{"edges": [3], "head": 0}], wells=[well])
    heads, discharges = solved(site, lambda x, y: 0 * x, np.array([[0.5, 0.9]]), 200)
    assert discharges == pytest.approx(-1) and heads == pytest.approx(-0.1, abs=0.002)
