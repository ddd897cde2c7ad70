"""Rivers as people digitise them, and stretches of the outline."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from oracles.gis_files import write_layer
from oracles.inner_cases import STRIP, ends
from pytest import approx

import aquifer as aq
from aquifer.config.texts import resolved_text

COURSE = np.array([[100, 350], [400, 300], [600, 100], [900, 50.0]])
# These are the x, y and stage of a main stem's two reaches, and of a tributary that joins it.
BRANCHES = {
    "upper": [(100, 300, 19.8), (300, 280, 19.2), (500, 200, 19.0)],
    "lower": [(900, 150, 18.1), (500, 200, 19.0)],
    "creek": [(450, 30, 19.9), (500, 200, 19.0)],
}
POINTS = [(250, 100), (480, 150), (750, 300)]


def load(river, **keys):
    edges = [{"edges": [3], "head": 20}, {"edges": [1], "head": 18}]
    table = pd.DataFrame(np.c_[POINTS, [19] * 3], columns=["x", "y", "head"])
    keys |= {"domain.outline": STRIP, "boundary": [*edges, river], "observations.file": table}
    field = {"basis": "cosine", "dimension": 1, "mean": 6}
    return aq.load(overrides=keys | {"field": field, "solver.nodes": 300})


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_reaches_join_in_any_order_and_direction():
    reaches = np.stack([COURSE[:-1], COURSE[1:]], axis=1)
    reaches[1, 1] += 0.2  # The digitiser's hand slipped.
    for order, turned in itertools.product(itertools.permutations(range(3)), range(3)):
        parts = [reaches[at][:: -1 if at == turned else 1] for at in (*order, order[0])]
        line = aq.FixedHead(line=shapely.MultiLineString(parts), head=[2, 1]).line
        assert shapely.get_coordinates(line) == approx(COURSE, abs=0.21)


def test_branches_take_their_own_stages_as_separate_rivers_would():
    rows = [(name, *vertex) for name, vertices in BRANCHES.items() for vertex in vertices]
    pd.DataFrame(rows, columns=["River", "x", "y", "stage"]).to_csv("r.csv", index=False)
    experiment = load({"line": "r.csv", "head": {"column": "stage"}, "conductance": 5})
    pieces = [
        aq.River(line=[a[:2], b[:2]], head=[a[2], b[2]], conductance=5)
        for vertices in BRANCHES.values()
        for a, b in itertools.pairwise(vertices)
    ]
    site = aq.Site(STRIP, [*ends(20, 18), *pieces])
    expected = aq.solve(site, 6, points=POINTS, nodes=300).heads
    assert experiment.heads([0]) == approx(expected, abs=2e-3) and not experiment._warnings()

    # The stored experiment has a list of levels for each part, and reads the same.
    stored = experiment._problem.resolved
    Path("again.toml").write_text(resolved_text(stored))
    again = aq.load("again.toml", overrides={"observations": {"points": POINTS}})
    assert again.heads([0]) == approx(experiment.heads([0]), abs=1e-9)


def test_a_layers_field_gives_each_line_its_level():
    ditches = shapely.linestrings([[(300, 0), (300, 400)], [(700, 400), (700, 0)]])
    layer = write_layer("d.geojson", ditches, **{"peil (cm)": [1900, 1700]})
    experiment = load({"line": layer, "head": {"column": "peil"}}, units={"length": "m"})
    assert experiment.heads([0]) == approx([20 - 250 / 300, 18.1, 17 + 50 / 300], abs=1e-3)


def test_the_names_of_stations_make_no_reaches():
    Path("r.csv").write_text(
        "reach,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in enumerate(COURSE))
    )
    assert len(load({"line": "r.csv", "head": 19}).site.boundaries[2].line.coords) == 4


@pytest.mark.parametrize(
    "last", ["Total,2000,800,74", "Mean,500,200,18.5", ",2000,800,74", "Gesamt:,,,74", ",Sum,,74"]
)
def test_a_row_of_totals_is_no_vertex(last):
    rows = "".join(f"S{n},{x},{y},18.5\n" for n, (x, y) in enumerate(COURSE))
    Path("r.csv").write_text(f"station,x,y,stage\n{rows}{last}\n")
    experiment = load({"line": "r.csv", "head": {"column": "stage"}, "conductance": 1})
    assert shapely.get_coordinates(experiment.site.boundaries[2].line) == approx(COURSE)
    assert not experiment._warnings()


def test_a_dataframes_row_of_totals_is_no_well():
    table = pd.DataFrame({"x": [100, 300], "y": [100, 200], "rate": [-5, -7]}, ["A", "B"])
    table.loc["Total"] = table.sum()
    assert len(aq.Site(STRIP, ends(1, 0), wells=table).wells) == 2


@pytest.mark.parametrize(
    ("inner", "warning"),
    [
        (aq.FixedHead(line=[(0, 200), (500, 200)], head=19), "from 20 to 19 at (0, 200)"),
        (aq.FixedHead(line=[(0, 200), (1000, 200)], head=[20, 18]), ""),
        (aq.FixedHead(area=[(900, 100), (1100, 200)], head=17), "from 18 to 17 at (1000,"),
        (aq.River(line=[(0, 200), (500, 200)], head=19, conductance=1), ""),
        (
            aq.River(line=COURSE[[0, 1, 2, 1, 3]], head=19, conductance=1),
            "doubles back at (400, 300)",
        ),
    ],
)
def test_heads_that_disagree_and_lines_that_double_back_are_placed(inner, warning):
    found = " ".join(aq.Site(STRIP, [*ends(20, 18), inner]).warnings)
    assert warning in found and bool(warning) == bool(found)


def test_faults_of_a_line_in_python_name_a_place():
    fork = shapely.MultiLineString([[vertex[:2] for vertex in each] for each in BRANCHES.values()])
    with pytest.raises(aq.InputError, match=r"branches, as at \(500, 200\)"):
        aq.FixedHead(line=fork, head=[2, 1])
    with pytest.raises(aq.InputError, match=r"3 part\(s\), so its head needs as many lists"):
        aq.FixedHead(line=fork, head=[[2, 1], [2, 1]])
    with pytest.raises(
        aq.InputError, match=r"at \(500, 0\): the bed is at 19 where the stage is 18"
    ):
        aq.River(line=[(0, 0), (1000, 0)], head=[19, 17], bed=[17, 19, 16], conductance=1)


@pytest.mark.parametrize("outline", [STRIP, STRIP[::-1]])
def test_a_stretch_lies_between_two_places_whichever_way_the_outline_runs(outline):
    """The heads 0 to 4 run for 400 m round the south-west corner, and 9 holds on the rest."""
    short = aq.FixedHead(between=[(0, 100), (300, 0)], head=[0, 4])
    long = aq.FixedHead(between=[(0, 150), (1000, 200), (350, 0)], head=9)
    flow = aq.solve(aq.Site(outline, [short, long]), nodes=200)
    assert flow.head([(0, 50), (0, 0), (200, 0), (500, 400)]) == approx([0.5, 1, 3, 9], abs=0.03)
    with pytest.raises(aq.InputError, match=r"\(500, 200\) is 200 from the outline"):
        aq.Site(outline, [aq.FixedHead(between=[(0, 0), (500, 200)], head=1)])
