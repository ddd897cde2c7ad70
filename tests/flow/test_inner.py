"""Lines, areas, sharp zones and a water table: against closed forms and finite elements."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings, strategies as st
from oracles import inner_cases as cases, inner_models as models
from oracles.drawings import random_site
from oracles.fem_inner import block_flow
from oracles.inner_cases import STRIP, TURNED, Move, ends
from oracles.site_cases import SQUARE
from pytest import approx

import aquifer as aq
from aquifer.flow.elimination import Elimination
from aquifer.flow.finite_volume.ramp import ramp
from aquifer.flow.nodes.placement import place_nodes
from aquifer.flow.nodes.visibility import visible_nodes


@pytest.fixture(autouse=True)
def unchecked(monkeypatch, request):
    """These tests have better answers than a finer solve's. A run needs its own."""
    if "unassessed" not in request.fixturenames:
        monkeypatch.setattr(aq.Darcy, "finer", lambda self, fewest=0: self)


@pytest.mark.parametrize("name", cases.CLOSED_FORMS)
def test_closed_forms_on_a_turned_site(name):
    errors = cases.CLOSED_FORMS[name](TURNED).errors(300)
    assert errors["heads"] < (3e-3 if "lake" in name else 1e-3)
    assert errors["discharges"] < 1e-3 and errors["balance"] < 1e-8


@pytest.mark.parametrize("name", cases.BY_ELEMENTS)
def test_finite_elements(name):
    errors = cases.BY_ELEMENTS[name](Move(), cells=20).errors(200, nodes=600)
    assert max(errors["heads"], errors["discharges"]) < 5e-3 and errors["balance"] < 1e-8


def test_blocks_with_singular_corners():
    rng = np.random.default_rng(0)
    log_kappa, points = rng.uniform(-1.5, 1.5, (3, 3)), rng.uniform(0, 1, (60, 2))
    exact = block_flow(np.exp(log_kappa), 10, points, layers=4)
    site = aq.Site(SQUARE, [aq.FixedHead(edges="all", head=0)], recharge=10)
    zones = [np.add(SQUARE, [column, row]) / 3 for row in range(3) for column in range(3)]
    model = aq.Darcy(site, aq.Zones(site, zones, transition=0), points, nodes=400)
    assert np.linalg.norm(model(log_kappa.ravel()) - exact) < 0.015 * np.linalg.norm(exact)


def test_a_barrier_far_thinner_than_the_nodes():
    assert cases.barrier(TURNED, width=0.2).errors(2000, nodes=100)["heads"] < 1e-6


@pytest.mark.parametrize("name", models.MODELS)
def test_gradients(name):
    assert models.gradient_error(models.MODELS[name](), np.random.default_rng(0)) < 1e-6


def test_a_solve_remembers_nothing_of_the_last():
    model, rng = models.MODELS["unconfined, to a top"](), np.random.default_rng(0)
    here, there = (models.draw_theta(model, rng)[0] for _ in range(2))
    first, _, again = map(model, (here, there, here))
    assert np.array_equal(first, again)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_a_plane_survives_any_tangle_of_lines_and_zones(seed):
    try:
        site, zones = random_site(seed)
        field = aq.Zones(site, zones, transition=0) if zones else aq.Cosine(site, 1)
    except aq.InputError as error:
        assert "outside the site" in str(error)
        return
    model = aq.Darcy(site, field, nodes=100, corrections=0)
    assert model(np.zeros(model.dimension)) == approx(model.points @ [1, 2], abs=2e-3)


def test_no_stencil_crosses_a_river_that_ends_inside():
    river = aq.River(line=[(0.5, -1), (0.5, 0.7)], head=0, conductance=1)
    nodes = place_nodes(aq.Site(SQUARE, [river]), 200)
    centres = np.column_stack([np.full(20, 0.499), np.linspace(0, 0.4, 20)])
    neighbours, seen = visible_nodes(nodes, nodes.frame.local(centres))
    assert seen.all() and nodes.frame.original(nodes.points)[neighbours, 0].max() == approx(0.5)


def test_a_line_along_the_edge_is_that_edge_and_a_well_may_stand_in_a_river():
    def heads(well=(500, 200), **where):
        river = aq.River(head=[12, 10], conductance=2, **where)
        site = aq.Site(STRIP, [river], wells=[aq.Well(*well, -50, radius=1)], recharge=1e-3)
        return aq.solve(site, 5, [(200, 300), well], nodes=200).heads

    assert heads(line=STRIP[:2]) == approx(heads(edges=[0]), abs=1e-6)
    middle = [(0, 200), (1000, 200)]
    assert heads(line=middle) == approx(heads((500, 200.5), line=middle), abs=5e-3)


def test_a_dry_drain_takes_nothing_and_a_perched_river_leaks_no_faster():
    line = [(300, 0), (300, 400)]
    inner = [
        aq.Drain(line=[(700, 0), (700, 400)], head=30, conductance=5, name="drain"),
        aq.River(line=line, head=26, bed=25.5, conductance=0.2, name="river"),
    ]
    found = aq.solve(aq.Site(STRIP, [*inner, *ends(10, 9)]), 6, nodes=100).discharges
    assert found["drain"] == 0 and found["river"] == approx(-0.2 * 0.5 * 400)


def test_level_water_rests_on_a_rough_bottom_that_is_partly_bare():
    x, y = np.linspace(0, 1000, 30), np.linspace(0, 400, 12)
    bottom = np.random.default_rng(0).uniform(0, 4, (12, 30)) + x / 70
    site = aq.Site(STRIP, [aq.FixedHead(edges=[3], head=10)], bottom=(x, y, bottom))
    wet, dry = aq.solve(site, 2, [(150, 200), (x[-2], y[5])], nodes=300).heads
    assert wet == approx(10, abs=1e-3) and dry == approx(bottom[5, -2], abs=2)


def test_a_dry_well_is_reported_and_does_not_spoil_the_rest():
    def flow(rate):
        lake = [aq.FixedHead(edges="all", head=10)]
        wells = [aq.Well(0, 0, rate, name="town")]
        site = aq.Site(500 * cases.CIRCLE, lake, wells=wells, bottom=0)
        return aq.solve(site, np.log(5), [(300, 0)], nodes=300)

    assert not flow(-150).warnings
    dry = flow(-600)
    assert "pumped dry: town" in dry.warnings[0] and dry.head((0, 0)) == approx(0, abs=0.03)
    assert dry.heads == approx(np.sqrt(100 + 600 / (5 * np.pi) * np.log(0.6)), abs=0.02)


def test_a_flow_that_does_not_exist_is_a_counted_rejection(unassessed):
    drain = aq.Drain(edges=[3], head=10, conductance=1)
    well = aq.Well(600, 200, rate=aq.Uniform(-500, -300))  # The recharge is 400 in all.
    site = aq.Site(STRIP, [drain], wells=[well], recharge=1e-3)
    model = aq.Darcy(site, aq.Cosine(site, 1, mean=6), [(300, 200)], nodes=64, corrections=0)
    with pytest.raises(aq.SolveError, match="no steady flow"):
        model([0, -450])
    posterior = aq.Posterior(model, aq.Gaussian(0, 0.1), aq.GaussianNoise([10], sd=5))
    options = {"chains": 2, "draws": 60, "predictions": aq.Predictions(solves=0, grid=8)}
    result = aq.sample(posterior, aq.PlainMala(warmup=30), **options)
    assert result.summary["diagnostics"]["failed_solves"] > 0 and result.draws[..., 1].min() > -400


def test_states_are_the_same_as_sites_of_their_own_and_share_one_factorisation(monkeypatch):
    def model_for(town, bore, **options):
        wells = [aq.Well(700, 150, town, name="town"), aq.Well(250, 120, bore, name="bore")]
        site = aq.Site(models.OUTLINE, ends(20, 19), wells=wells, recharge=1e-3)
        return aq.Darcy(site, aq.Cosine(site, 2, mean=6), models.POINTS[:3], nodes=100, **options)

    states = [
        aq.SteadyState("one", {"bore": -200}, models.POINTS[:3], drawdown=True),
        aq.SteadyState("two", {"town": 0}, models.POINTS[1:3]),
        aq.SteadyState("future", {"town": -900}),
    ]
    base, one, two, future = (
        model_for(*rates)([1, -1]) for rates in ((-300, 0), (-300, -200), (0, 0), (-900, 0))
    )
    model, calls, factorise = model_for(-300, 0, states=states), [], Elimination.factorise
    monkeypatch.setattr(Elimination, "factorise", lambda *a: calls.append(1) or factorise(*a))
    values, pullback = model.predict([1, -1])
    pullback(values)
    assert len(calls) == 1 and values == approx(np.r_[base, base - one, two[1:]])
    solution = model.solve([1, -1])
    assert solution.state("future").head(models.POINTS[:3]) == approx(future)
    assert [each["value"] for each in solution.readings] == approx(values[3:])


@given(st.integers(-1, 1), st.floats(0.01, 10))
def test_the_ramp_is_smooth_and_each_order_is_the_slope_of_the_last(order, width):
    x = width * np.linspace(-1.5, 1.5, 3001)
    values, slopes = ramp(x, width, order, order + 1)
    assert np.gradient(values, x)[1:-1] == approx(slopes[1:-1], abs=1e-4 * slopes.max())
    assert ramp(x, width, 0)[0][np.abs(x) >= width] == approx(np.maximum(x, 0)[np.abs(x) >= width])


def test_travel_times_to_a_well_and_through_a_barrier():
    assert np.abs(cases.travel_time_errors(TURNED, np.array([30, 100, 480]))).max() < 0.01
    known = cases.barrier(TURNED)
    flow = aq.solve(known.site, known.log_kappa)
    speed = -known.truth(np.zeros(1), 0)[1][0] / 400 / (0.2 * 10)
    starts = TURNED([(100, 0), (100, 200), (440, 399)])
    assert flow.travel_time(starts) == approx(np.array([900, 900, 560]) / speed, rel=0.01)
    assert TURNED.back(flow.path(starts[1])[-1]) == approx((1000, 200), abs=0.1)


def test_a_capture_zone_holds_the_recharge_that_its_well_pumps():
    site = aq.Site(
        models.OUTLINE,
        [aq.FixedHead(edges=[3], head=20)],
        wells=[aq.Well(700, 250, -200)],
        recharge=1e-3,
    )
    points = np.mgrid[5:1100:20, 5:650:20].reshape(2, -1).T.astype(float)
    points = points[shapely.contains_xy(site.polygon, *points.T)]
    ends = aq.solve(site, lambda p: 5 + np.sin(p[:, 1] / 150), nodes=400).destination(points)
    assert set(ends) == {"boundary_1", "well_1"}
    assert np.sum(ends == "well_1") * 20**2 * 1e-3 == approx(200, rel=0.04)


def test_paths_end_at_a_strong_river_or_a_lake_and_pass_a_weak_river():
    def end(inner):
        site = aq.Site(STRIP, [inner, *ends(20, 18)], porosity=0.2, thickness=5)
        return aq.solve(site, 6, nodes=100).destination((100, 200))

    line = [(500, 0), (500, 400)]
    assert end(aq.River(line=line, head=15, conductance=10)) == "boundary_1"
    assert end(aq.River(line=line, head=15, conductance=0.01)) == "boundary_3"
    assert end(aq.FixedHead(area=[(400, 100), (600, 300)], head=18.5)) == "boundary_1"
    still = aq.Site(STRIP, ends(20, 20), porosity=0.2, thickness=5)
    assert aq.solve(still, nodes=64).travel_time((500, 200)) > 1e12
