"""What a title says of its unit and its direction, and which numbers are missing."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles.inner_cases import STRIP, ends
from pytest import approx

import aquifer as aq
from aquifer._support.intake import conversion
from aquifer._support.intake.conversion import Converter
from aquifer._support.intake.missing import without_marks
from aquifer._support.intake.titles import is_depth

METRES_AND_DAYS = {"length": "m", "time": "d"}
X, Y = np.arange(50, 1000, 100.0), np.arange(50, 400, 100.0)

# The factors to metres and days are from the tables of NIST's Special Publication 811.
FACTORS = {
    conversion.ELEVATION: {
        "head (ft above NAVD88)": 0.3048,
        "WL_mAHD": 1,
        "Water level (m a.s.l.)": 1,
        "head in feet": 0.3048,
        "Stand (cm t.o.v. NAP)": 0.01,
        "Wasserstand [m ü. NN]": 1,
        "level (dm)": 0.1,
        "h/yd": 0.9144,
        "head (h)": 1,
        "head (2019)": 1,
    },
    conversion.RECHARGE: {
        "recharge (mm/yr)": 1e-3 / 365.25,
        "rch_mm_a": 1e-3 / 365.25,
        "rch (kg m-2 s-1)": 86.4,
        "recharge in/yr": 0.0254 / 365.25,
        "R [l s\u207b\u00b9 km\u207b\u00b2]": 86.4e-6,
        "recharge (mm per month)": 12e-3 / 365.25,
        "rch_mmd": 1e-3,
    },
    conversion.PUMPING_RATE: {
        "Q (l/s)": 86.4,
        "Q_m3h": 24,
        "Q gpm": 6.309020e-5 * 86400,
        "Q (imperial gallons per minute)": 4.54609e-3 * 1440,
        "Q (cubic feet per second)": 2.831685e-2 * 86400,
        "Q (ML/d)": 1000,
        "Q (MGD)": 3785.412,
        "Q (acre-ft/yr)": 1233.482 / 365.25,
        "Q (1000 m\N{SUPERSCRIPT THREE}/d)": 1000,
    },
    conversion.TRANSMISSIVITY: {"T (gpd/ft)": 3.785412e-3 / 0.3048, "T (sq ft/day)": 0.09290304},
    conversion.CONDUCTIVITY: {"K (1e-5 m/s)": 0.864, "K (gpd/ft2)": 0.04074583, "K_cm_s": 864},
}


@pytest.mark.parametrize(
    ("dimension", "title"),
    [(dimension, title) for dimension in FACTORS for title in FACTORS[dimension]],
)
def test_a_stated_unit_is_converted(dimension, title):
    converter = Converter(dict(METRES_AND_DAYS))
    assert converter.factor(title, dimension, "a.csv") == approx(
        FACTORS[dimension][title], rel=1e-6
    )
    assert not converter.warnings


@pytest.mark.parametrize(
    ("dimension", "title"),
    [
        (conversion.ELEVATION, "head (kPa)"),
        (conversion.ELEVATION, "head (m3)"),
        (conversion.RECHARGE, "recharge (mm)"),
        (conversion.RECHARGE, "rch_mm_per"),
        (conversion.PUMPING_RATE, "Q (m3/fortnight)"),
        (conversion.PUMPING_RATE, "Q (firkins/day)"),
        (conversion.CONDUCTIVITY, "k (mD)"),
    ],
)
def test_a_unit_of_another_dimension_is_refused(dimension, title):
    with pytest.raises(aq.InputError, match=r"a\.csv: the unit of"):
        Converter(dict(METRES_AND_DAYS)).factor(title, dimension, "a.csv")


@pytest.mark.parametrize("title", ["head (fathoms)", "level (m sous margelle)", "WL (m, dipped)"])
def test_words_that_we_do_not_know_are_never_passed_in_silence(title):
    converter = Converter(dict(METRES_AND_DAYS))
    converter.factor(title, conversion.ELEVATION, "a.csv")
    assert "We do not know what" in converter.warnings[0]


def test_the_first_plain_unit_sets_the_sites_and_any_other_is_refused():
    converter = Converter()
    assert converter.factor("recharge (m/d)", conversion.RECHARGE, "a.csv") == 1
    assert converter.factor("Q (l/s)", conversion.PUMPING_RATE, "b.csv") == approx(86.4)
    with pytest.raises(aq.InputError, match=r"set units\.length and units\.time"):
        Converter().factor("recharge (mm/yr)", conversion.RECHARGE, "a.csv")


@pytest.mark.parametrize(
    "title",
    [
        "Water level (m below collar)",
        "WL (m from top of casing)",
        "WL_ftbls",
        "Water level (m -mv)",
        "level (m u. GOK)",
        "head (m above ground)",
        "Stand (cm t.o.v. MP)",
        "Water level (m b.g.l.)",
        "WL (m below sea level)",
        "Profondeur",
    ],
)
def test_a_level_from_the_ground_is_no_head(title):
    assert is_depth(title)


def test_no_elevation_is_taken_for_a_depth():
    titles = ["Ground water level", "groundwater elevation (ft)", "head (depth averaged)"]
    assert not any(map(is_depth, [*titles, *FACTORS[conversion.ELEVATION]]))


@pytest.mark.parametrize(
    ("rest", "mark", "is_missing"),
    [
        ([18.1, 18.4], -9999, True),
        ([18.1, 18.4], np.float32(-999.9), True),
        ([5, 5], -32768, True),
        ([5, 6], -99, True),
        ([1e-3, 2e-3], 1e30, True),
        ([200, 900], -7777, True),
        ([1200, 2700], -999, True),
        ([9800, 10_100], 9999, False),
        ([-1200, -400], -999, False),
        ([-140, -20], -99, False),
        ([0, 0], 62.5, False),
        ([420, 610], 999, False),
    ],
)
def test_a_mark_is_known_by_its_form_and_its_distance(rest, mark, is_missing):
    values, _ = without_marks([*rest, mark])
    assert np.isnan(values).tolist() == [False, False, is_missing]


def test_masks_and_marks_are_refused_where_no_gap_can_be():
    masked = np.ma.masked_equal([19.0, 7.0, 18.0], 7.0)
    table = {"x": [1, 2, 3], "y": [1, 1, 2], "rate": masked}
    for make, message in [
        (lambda: aq.River(edges=[0], head=[18.4, -9999, 18.1], conductance=1), r"\[1\] is -9999"),
        (lambda: aq.GaussianNoise([18.4, 18.2, -999.0], 0.1), r"observed\[2\] is -999"),
        (lambda: aq.GaussianNoise(pd.DataFrame({"head": [3, -9999, 4]}), 1), "row 1: .* missing"),
        (lambda: aq.Property([5, -9999], zones=[[(0, 0), (1, 1)], [(1, 0), (2, 1)]]), "-9999"),
        (lambda: aq.Site(STRIP, ends(1, 0), wells=table), "'rate', row 1: .* missing"),
    ]:
        with pytest.raises(aq.InputError, match=message):
            make()


def test_scattered_points_with_no_value_leave_their_ground_to_elsewhere():
    x, y = np.random.default_rng(0).uniform((-50, -50), (1050, 450), (3000, 2)).T
    rain = aq.Property((x, y, np.where(abs(x - 500) < 250, -9999, 1e-3)), elsewhere=0)
    assert aq.Site(STRIP, ends(1, 0), recharge=rain).recharge_totals == approx([200], rel=0.05)


def test_a_tables_heads_must_be_in_the_sites_unit():
    site = aq.Site(STRIP, ends(20, 18), units=METRES_AND_DAYS)
    table = pd.DataFrame({"x (km)": [0.5], "y (m)": [200], "head (ft)": [62.3]})
    model = aq.Darcy(site, aq.Cosine(site, 1), table, nodes=64)
    assert model.points.tolist() == [[500, 200]]
    with pytest.raises(aq.InputError, match="observed is in ft, and the site's heads are in m"):
        aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise(table, 0.1))


@pytest.mark.parametrize(
    ("name", "value", "log_kappa", "warning"),
    [
        ("log10_T", 2, np.log(100), ""),
        ("ln K", 1, np.log(20) + 1, ""),
        ("Transmissivity", 500, np.log(500), ""),
        ("hyd_cond", 12, np.log(240), ""),
        ("layer 1", 12, 12, "Nothing says whether 'layer 1'"),
    ],
)
def test_a_grids_name_says_whether_it_is_a_logarithm(name, value, log_kappa, warning):
    site = aq.Site(STRIP, ends(20, 18), thickness=20, units=METRES_AND_DAYS)
    field = aq.Cosine(site, 1, mean=xr.DataArray(value, {"y": Y, "x": X}, ("y", "x"), name=name))
    assert field.log_kappa((500, 200), [0]) == approx(log_kappa)
    assert warning in " ".join(field.warnings) and bool(warning) == bool(field.warnings)


@pytest.mark.parametrize(
    ("columns", "named", "warning"),
    [
        (lambda head, ground: {"level": ground - head}, {}, "it may be a depth"),
        (lambda head, ground: {"level": head - ground}, {}, "falls as the ground rises"),
        (lambda head, ground: {"level": head}, {}, ""),
        (lambda head, ground: {"level": ground - 3}, {}, ""),
        (lambda head, ground: {"d": ground - head}, {"depth": "d"}, ""),
        (
            lambda head, ground: {"d": head - ground + 9},
            {"depth": "d"},
            "falls as the ground rises",
        ),
        (lambda head, ground: {"d": head}, {"depth": "d"}, "If it is an elevation"),
    ],
)
def test_levels_are_checked_against_the_ground(columns, named, warning):
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 30))
    head, ground = 200 + 2 * x, 204 + 2 * x + rng.uniform(0, 12, 30)
    table = pd.DataFrame({"x": x, "y": y, "ground level": ground, **columns(head, ground)})
    keys = {"observations.file": table, "observations.columns": named or None, "solver.nodes": 64}
    found = " ".join(
        aq.load(overrides=keys | {"boundary": [{"edges": [0], "head": -50}]})._warnings()
    )
    assert warning in found and bool(warning) == bool(found)


def test_heads_below_every_boundary_need_a_sink():
    def warnings(**options):
        site = aq.Site(STRIP, ends(20, 18), **options)
        model = aq.Darcy(site, aq.Cosine(site, 1), [(200, 100), (700, 300)], nodes=64)
        return aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise([4, 5], 0.1))._warnings()

    assert "below 18" in warnings(recharge=1e-3)[0]
    assert "must be negative" in warnings(wells=[aq.Well(500, 200, 90)])[0]
    assert not warnings(wells=[aq.Well(500, 200, -90)])


def read_heads(folder, text):
    (folder / "wells.csv").write_text(text, "utf-8")
    keys = {"observations.file": str(folder / "wells.csv"), "observations.repeats": "average"}
    keys |= {"domain.outline": STRIP, "boundary": [{"edges": [3], "head": 3}], "units.length": "m"}
    return aq.load(overrides=keys | {"solver.nodes": 64})


@pytest.mark.parametrize(
    "text",
    [
        "x,y,head\n100 m,100,10 ft\n500m,300,20ft\n",
        "x,y,head (ft)\n100,100,10 ft\n500,300,2e1\n",
        "x,y,head\n100,100,304.8 cm AHD\n500,300,609.6 cm AHD\n",
        "```csv\nx,y,head (ft)\n-,-,-\n100,100,10\n500,300,20\n```\n",
        "well,x,y,head_ft\nP 1,100,100,9\np  1.,101,100,10\n\uff30 1,99,100,11\nP2,500,300,20\n",
    ],
)
def test_cells_may_state_their_unit_and_names_may_be_spelt_in_several_ways(tmp_path, text):
    assert read_heads(tmp_path, text).posterior.observed == approx([3.048, 6.096])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("head\n100,100,10 ft\n500,300,6 m\n", "line 3: head is in m, where line 2 is in ft"),
        ("head\n100,100,10\n500,300,6 m\n", "line 2: head is a plain number, where line 3"),
        ("head (ft)\n100,100,3 m\n500,300,6 m\n", r"head \(ft\) \(m\)"),
        ("head\n100,100,3 m bgl\n500,300,6 m bgl\n", "depth"),
        ("head\n100,100,3 psi\n500,300,6 psi\n", "line 2: head is '3 psi'"),
    ],
)
def test_units_in_cells_that_disagree_are_refused(tmp_path, rows, cause):
    with pytest.raises(aq.InputError, match=cause):
        read_heads(tmp_path, "x,y," + rows)


def test_points_that_may_mark_thousands_bring_a_warning(tmp_path):
    def warnings(last):
        return " ".join(
            read_heads(tmp_path, f"x;y;head\n100;100;3.125\n500;300;{last}")._warnings()
        )

    assert "line 2: the point in '3.125'" in warnings("3.250")
    assert "thousands" not in warnings("3.25")
