import json

import numpy as np
import pytest
import shapely
from oracles.site_cases import L_SHAPE, SQUARE

import aquifer
from aquifer.config.settings import read_settings
from aquifer.config.site import build_site
from aquifer.priors.geostatistics.cells import even_points

HOLE = [[0.1, 0.1], [0.3, 0.1], [0.2, 0.3]]
RINGS = [[*L_SHAPE.tolist(), [0, 0]], [*HOLE, HOLE[0]]]
POLYGON = {"type": "Polygon", "coordinates": RINGS}
ROWS = [(*point, number) for number, ring in enumerate(RINGS) for point in ring]


def site_of(**overrides):
    return build_site(read_settings(None, overrides))[0]


def conditions(site):
    """Each owned edge's ends, with its boundary and how far along that it is."""
    return sorted(
        (*ring.vertices[(n + end) % len(ring.owners)].round(9), owner, round(ring.along[n, end], 9))
        for ring in site.rings
        for n, owner in enumerate(ring.owners)
        for end in (0, 1)
        if owner >= 0
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.geojson", json.dumps(POLYGON)),
        (
            "a.JSON",
            json.dumps(
                {
                    "type": "FeatureCollection",
                    "features": [{"type": "Feature", "geometry": POLYGON}],
                }
            ),
        ),
        (
            "a.geojson",
            json.dumps(
                {
                    "type": "MultiPolygon",
                    "coordinates": [[[[*p, 9] for p in ring[:-1]] for ring in RINGS]],
                }
            ),
        ),
        ("a.csv", "x,y,ring\n" + "".join(f"{x},{y},{n}\n" for x, y, n in ROWS)),
        (
            "a.txt",
            "Title\n\nRing;Northing;Easting\n"
            + "".join(f"{n};{y};{x}\n" for x, y, n in ROWS).replace(".", ","),
        ),
    ],
)
def test_files_give_the_same_domain(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-16")
    rings = site_of(domain={"outline": tmp_path / name}).outlines
    assert [ring.tolist() for ring in rings] == [L_SHAPE.tolist(), HOLE]


def test_an_outline_needs_no_header(tmp_path):
    np.savetxt(tmp_path / "a.txt", L_SHAPE)
    assert site_of(domain={"outline": tmp_path / "a.txt"}).outlines[0].tolist() == L_SHAPE.tolist()


def test_either_way_round_and_repeated_vertices():
    forwards = site_of(domain={"outline": L_SHAPE}, boundary=[{"edges": [1], "head": [3, 4]}])
    outline = np.insert(L_SHAPE[::-1], 1, L_SHAPE[-1], axis=0)
    backwards = site_of(domain={"outline": outline}, boundary=[{"edges": [4], "head": [4, 3]}])
    assert conditions(forwards) == [(1, 0, 0, 0), (1, 0.5, 0, 1)]
    assert conditions(backwards) == [(1, 0, 0, 1), (1, 0.5, 0, 0)]
    assert backwards.polygon.exterior.is_ccw and len(backwards.rings[0].vertices) == 6


def test_a_region_cuts_edges_and_later_boundaries_prevail():
    corner = {"region": [[-1, -1], [0.75, 0.25]], "head": [0, 1]}
    site = site_of(boundary=[corner, {"region": [[0.5, 0], [2, 0.1]], "flux": 1}])
    assert [row for row in conditions(site) if row[2] == 0] == [
        (0, 0, 0, 0.25),
        (0, 0, 0, 0.25),
        (0, 0.25, 0, 0),
        (0.5, 0, 0, 0.75),
    ]


def test_a_hole_is_chosen_whole_or_by_its_edges():
    domain = {"outline": L_SHAPE, "holes": [HOLE]}
    whole, each = (
        site_of(domain=domain, boundary=[{**chosen, "head": 1}])
        for chosen in ({"hole": 0}, {"edges": [6, 7, 8]})
    )
    assert conditions(whole) == conditions(each) and len(conditions(each)) == 6


def test_wells_come_from_a_file(tmp_path):
    (tmp_path / "w.csv").write_text("Well;X;Y;Q (m3/d);radius\n007;0,5;0,5;-2;\n;0,2;0,3;1;0,01\n")
    first, second = site_of(sources={"wells": tmp_path / "w.csv"}).wells
    assert (first.name, first.rate, second.name, second.radius) == ("007", -2, "well_2", 0.01)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"boundary": []}, "no unique solution"),
        ({"boundary": [{"edges": "all", "flux": 0}]}, "no boundary has a head"),
        ({"boundary.1.edges": [4]}, "edge 4, but the edges are 0 to 3"),
        ({"boundary": [{"hole": 0, "head": 1}]}, "names hole 0"),
        ({"boundary": [{"region": [[2, 2], [3, 3]], "head": 1}]}, "'boundary_1' has no edge"),
        ({"boundary": [{"region": [[-1, 0.2], [2, 0.3]], "head": [1, 2]}]}, "2 separate"),
        ({"boundary": [{"name": "a", "edges": [n], "head": 1} for n in (0, 1)]}, "named 'a'"),
        ({"domain.outline": SQUARE[[0, 2, 1, 3]]}, r"crosses or touches itself at \(0.5, 0.5\)"),
        ({"domain.outline": [[0, 0], [1, 1], [2, 2]]}, "lie in a line"),
        ({"domain.outline": [[0, 0], [1, 1], [0, 0]]}, "at least 3"),
        ({"domain.outline": SQUARE * [1e7, 1]}, "too thin"),
        ({"domain.outline": np.zeros((50_001, 2))}, "at most 50000"),
        ({"domain.outline": "nowhere.csv"}, "nowhere.csv: cannot be read"),
        ({"domain.holes": [SQUARE + 0.5]}, "hole 0 .* not wholly inside"),
        ({"domain.holes": [HOLE, HOLE]}, "holes 0 and 1"),
        ({"sources.wells": [{"x": 2, "y": 0.5, "rate": 1}]}, "wells.1: the well at .* is outside"),
        ({"sources.wells": [{"x": 1, "y": 0.5, "rate": 1}]}, "on the edge"),
        ({"sources.wells": [{"x": 0.5, "y": 0.5, "rate": 1}] * 2}, "wells.2: there is already"),
        ({"domain.holes": [HOLE], "predictions.points": [[0.2, 0.2]]}, "lies in a hole"),
        ({"domain.outline": SQUARE * [3, 1], "observations.points": [[0.5, 2]]}, "swapped"),
        ({"observations.fluxes": [{"boundary": "b", "sd": 1}]}, "no boundary is named 'b'"),
        ({"solver.kind": "probabilistic", "sources.recharge": 1}, "takes only a rectangle"),
        ({"boundary.1.head": {"mean": 0, "sd": 1, "count": 1000}}, "1002 unknowns in all"),
    ],
)
def test_mistakes_are_explained(overrides, message):
    with pytest.raises(aquifer.InputError, match=message):
        aquifer.load(overrides=overrides)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{\n[", "line 2: not valid JSON"),
        ("[1, 2]", "not valid GeoJSON"),
        ('{"type": "Point", "coordinates": [0, 0]}', "holds no Polygon"),
        (json.dumps({"type": "MultiPolygon", "coordinates": [RINGS, RINGS]}), "holds 2 polygons"),
    ],
)
def test_bad_geojson_is_explained(tmp_path, text, message):
    (tmp_path / "a.geojson").write_text(text)
    with pytest.raises(aquifer.InputError, match=f"a.geojson.*{message}"):
        site_of(domain={"outline": tmp_path / "a.geojson"})


def test_doubtful_sites_are_warned_of():
    assert not site_of().warnings
    assert "jumps from 1 to 0 at (1, 0)" in site_of(**{"boundary.1.edges": [0, 1]}).warnings[0]
    assert "longitude" in site_of(domain={"outline": np.add(SQUARE, [-113, 43])}).warnings[0]
    assert "no [[boundary]]" in repr(aquifer.load(overrides={"domain.outline": L_SHAPE}))


def test_bases_are_laid_over_the_domain():
    site = site_of(domain={"outline": L_SHAPE * [8000, 2000] + [5e5, 4e6]})
    pilots = even_points(12, site)
    assert site.contains(pilots).all() and np.ptp(pilots[:, 0]) > 6000
    field = aquifer.KarhunenLoeve(site, 40, lengths=2000, variance=2, smoothness=2.5)
    assert field.variance_kept > 0.99
    assert np.sum(field.function(pilots) ** 2, axis=1) == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("seed", range(12))
def test_small_faults_are_mended_and_edges_keep_their_numbers(seed):
    rng = np.random.default_rng(seed)
    ring = 1000 * L_SHAPE
    at = rng.integers(1, len(ring) - 1)
    along = (ring[at] - ring[at - 1]) / np.linalg.norm(ring[at] - ring[at - 1])
    out = 0.01 * np.array([along[1], -along[0]])
    middle = (ring[at] + ring[at - 1]) / 2
    fault = [
        [middle, middle + 5000 * out, middle],  # A spike.
        [
            middle + 0.02 * along,
            middle + out,
            middle - out,
            middle + 0.05 * along + out / 9,
        ],  # A knot.
        [ring[at] + 0.01 * along, ring[at]],  # An overshoot.
    ][seed % 3]
    outline = np.insert(ring, at, fault, axis=0)
    assert not shapely.Polygon(outline).is_valid
    site = aquifer.Site(outline, [aquifer.FixedHead(edges=[len(outline) - 1], head=1)])
    assert site.polygon.is_valid and "mended" in site.notes[0]
    assert (site.polygon ^ shapely.Polygon(ring)).area < 1e-4 * site.polygon.area
    assert [row[:2] for row in conditions(site)] == [(0, 0), (0, 1000)]


def test_tables_in_other_units_are_brought_to_the_outlines(tmp_path):
    np.savetxt(tmp_path / "a.csv", 1000 * SQUARE, delimiter=",", header="x (m),y (m)")
    (tmp_path / "w.csv").write_text("Point (id),x (km),y (km),Q (m3/h),radius (mm)\nA,.5,.2,-2,150")
    files = {"domain.outline": tmp_path / "a.csv", "sources.wells": tmp_path / "w.csv"}
    (well,) = site_of(**files, units={"time": "d"}).wells
    assert (well.x, well.y, well.rate, well.radius) == pytest.approx((500, 200, -48, 0.15))
    assert "taken as it stands" in repr(aquifer.load(overrides=files | {"solver.nodes": 64}))
