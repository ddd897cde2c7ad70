"""Grids and zones: their values, their integrals, and what is refused."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given, strategies as st
from oracles.drawings import blob
from oracles.inner_cases import STRIP, ends
from pytest import approx

import aquifer as aq
from aquifer.site.properties.raster import Raster

X, Y = np.linspace(-20, 1020, 14), np.linspace(-30, 430, 9)
PLANE = 3 + X / 500 - Y[:, None] / 200
BOX = [(0, 0), (300, 400)]


def by_pixels(raster, shape):
    across, up = raster.borders
    pixels = shapely.box(across[:-1], up[:-1, None], across[1:], up[1:, None])
    return np.sum(shapely.area(shapely.intersection(pixels, shape)) * raster.values)


@given(st.integers(0, 10**6))
def test_integrals_are_exact_and_survive_coarsening(seed):
    rng = np.random.default_rng(seed)
    raster = Raster(np.linspace(-2, 2, 31), np.linspace(-1.5, 1.5, 20), rng.normal(size=(20, 31)))
    shape = shapely.Polygon(blob(rng, 0, 1, 9), [blob(rng, 0, 0.2, 5)])
    exact = by_pixels(raster, shape)
    assert raster.integrals(np.array([shape]))[0] == approx(exact, abs=1e-10)
    assert raster.over(shape, 40).integrals(np.array([shape]))[0] == approx(exact, abs=1e-6)


def test_no_recharge_is_lost_on_a_ragged_outline_and_each_zone_has_its_multiplier():
    rng = np.random.default_rng(0)
    outline = shapely.Polygon(blob(rng, (500, 200), 150, 300))
    values = rng.uniform(0, 1e-3, PLANE.shape)
    zone = shapely.Polygon([(400, 0), (600, 0), (450, 400)])
    rain = aq.Property((X, Y, values), zones=[zone], multipliers=3)
    site = aq.Site(outline, [aq.FixedHead(edges="all", head=0)], recharge=rain)
    raster = Raster(X, Y, values)
    total = by_pixels(raster, outline) + 2 * by_pixels(raster, outline & zone)
    model = aq.Darcy(site, aq.Cosine(site, 1), discharges=["boundary_1"], nodes=64)
    assert model([0])[-1] == approx(total, rel=1e-10)


def test_recharge_falls_where_it_is_given():
    """On the western 300 m alone, whose middle is 15% of the way from one lake to the other."""
    site = aq.Site(STRIP, ends(0, 0), recharge=aq.Property([1e-3], zones=[BOX], elsewhere=0))
    model = aq.Darcy(site, aq.Cosine(site, 1), discharges=site.boundary_names, nodes=300)
    assert model([0])[-2:] == approx([120 * 0.85, 120 * 0.15], rel=5e-3)


def test_every_form_of_a_grid_gives_the_same_plane():
    x, y = np.meshgrid(X, Y)
    scattered = np.random.default_rng(0).uniform((-100, -100), (1100, 500), (300, 2))
    forms = [
        (X, Y[::-1], PLANE[::-1]),
        xr.DataArray(PLANE.T, {"x": X, "y": Y}),
        pd.DataFrame({"Easting": x.ravel(), "Northing": y.ravel(), "value": PLANE.ravel()}),
        (*scattered.T, 3 + scattered @ [1 / 500, -1 / 200]),
    ]
    site, points = aq.Site(STRIP, ends(1, 0)), np.array([[10, 390], [777, 123.0]])
    for form in forms:
        found = aq.Cosine(site, 1, mean=form).log_kappa(points, [0])
        assert found == approx(3 + points @ [1 / 500, -1 / 200])


def test_a_fine_grid_is_seen_as_its_geometric_mean():
    """Which is the effective permeability of such a field, in two dimensions."""
    x, y = np.arange(1, 1000, 2.0), np.arange(1, 400, 2.0)
    speckle = aq.Property((x, y, 5 + np.random.default_rng(0).normal(0, 2, (200, 500))))
    site = aq.Site(STRIP, ends(1, 0))
    model = aq.Darcy(site, aq.Cosine(site, 1, mean=speckle), discharges=["boundary_2"], nodes=100)
    assert model([0])[-1] == approx(0.4 * np.exp(5), rel=0.1)


def test_a_multiplier_of_the_mean_multiplies_kappa_and_comes_before_a_learnt_variance():
    site = aq.Site(STRIP, ends(1, 0))
    mean = aq.Property((X, Y, PLANE), zones=[BOX], multipliers=aq.LogNormal(1, 2))
    field = aq.KarhunenLoeve(site, 1, variance=aq.LogNormal(1, 2), mean=mean)
    assert aq.Darcy(site, field).names == ["theta_1", "log_kappa_multiplier_1", "log_variance"]
    found = field.log_kappa([(100, 0), (500, 0)], [0, np.log(7), 0.3])
    assert np.exp(found) == approx([7 * np.exp(3.2), np.exp(4)])


def site_with(*inner, **options):
    return aq.Site(STRIP, [*inner, *ends(20, 18)], **options)


def field_with(mean):
    return aq.Cosine(site_with(), 1, mean=mean)


def on_a_zone_edge():
    site = site_with(wells=[aq.Well(300, 100, -1)])
    aq.solve(site, aq.Property([1], zones=[BOX], elsewhere=0), nodes=64)


FORK = shapely.MultiLineString([[(0, 0), (5, 5)], [(0, 9), (5, 5)], [(5, 5), (9, 5)]])
MISTAKES = {
    "recharge has no value at": lambda: site_with(recharge=(X / 3, Y, PLANE)),
    "mean has no value at": lambda: field_with(aq.Property([1], zones=[BOX])),
    "a row of values for each y": lambda: aq.Property((X, Y, PLANE.T)),
    "1 zones and 2 values": lambda: aq.Property([1, 2], zones=[BOX]),
    "need multipliers": lambda: aq.Property((X, Y, PLANE), zones=[BOX]),
    "two different values": lambda: aq.Property(([0, 1, 0, 1, 1], [0, 0, 1, 1, 1], range(5))),
    "log-normal prior": lambda: field_with(aq.Property(5, multipliers=aq.Uniform(1, 2))),
    "take their logarithms": lambda: field_with((X, Y, 300 * PLANE)),
    "needs a bottom too": lambda: site_with(top=30),
    "top is not above the bottom": lambda: site_with(top=4, bottom=(X, Y, PLANE)),
    "it is a share": lambda: site_with(porosity=25),
    "needs a porosity and a thickness": lambda: aq.solve(site_with(), nodes=64).travel_time((9, 9)),
    "must lie below the water": lambda: aq.River(edges=[0], head=[5, 3], bed=4, conductance=1),
    "takes one head": lambda: aq.FixedHead(area=BOX, head=[1, 2]),
    "separate parts or branches": lambda: aq.FixedHead(line=FORK, head=[1, 2]),
    "at least 2 different vertices": lambda: aq.FixedHead(line=[(1, 1), (1, 1)], head=1),
    "line of boundary 'boundary_1' is outside": lambda: site_with(
        aq.FixedHead(line=[(0, -5), (900, -50)], head=1)
    ),
    "all over the site": lambda: site_with(aq.FixedHead(area="all", head=1)),
    "where the head is fixed": lambda: site_with(
        aq.FixedHead(area=BOX, head=20), wells=[aq.Well(100, 100, -1)]
    ),
    "raise its kappa by the same factor": lambda: aq.solve(
        site_with(), aq.Property([0], zones=[[(500, 0), (500.01, 400)]], elsewhere=6)
    ),
    "on the sharp edge of a zone": on_a_zone_edge,
    "no well of the site": lambda: aq.Darcy(
        site_with(), field_with(0), states=[aq.SteadyState("test", {"bore": -1})]
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(aq.InputError, match=message):
        MISTAKES[message]()
