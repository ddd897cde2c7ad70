"""Downloads in the agencies' own layouts. The wells and their levels are invented."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pyproj
import pytest
from pytest import approx
from typer.testing import CliRunner

import aquifer as aq
from aquifer.cli import app
from aquifer.config.readers.surveys.dates import as_period, date_text, read_dates

# These are offsets in thousandths of a degree, or in hundreds of metres.
OFFSETS = np.array([[22, 2], [17, 8], [6, 5], [5, 19], [19, -2], [29, 13]])
HEADS = np.array([51.5, 52.2, 53.2, 53.6, 51.7, 50.9])
# Each well has two good readings in 2021, one that is flagged, and one from long before.
READINGS = [
    ("2021-03-15", -0.1, False),
    ("2021-10-12", 0.1, False),
    ("2021-07-01", -9, True),
    ("1975-02-20", 4, False),
]
ROWS = [(well, day, HEADS[well] + by, bad) for well in range(6) for day, by, bad in READINGS]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, header, rows, separator=",", above="", encoding="utf-8"):
    lines = [header.split(), *rows]
    text = above + "".join(separator.join(map(str, line)) + "\n" for line in lines)
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_text(text, encoding)
    return name


def degrees(well, longitude, latitude):
    return np.round(OFFSETS[well] / 1000 + [longitude, latitude], 5)


def day_first(day, mark):
    return mark.join(reversed(day.split("-")))


def usgs_rdb():
    """Each reading stands three times. Well 5 has only depths, and so needs its altitude."""
    rows = [["5s", "15s", "10d", "12s", "12s", "10s", "1s", "5s"]]
    for well, day, head, bad in ROWS:
        start, status = ["USGS", f"39000009900000{well}", day], "P" if bad else "1"
        rows.append([*start, round(80 - head, 2), "", "", status, "72019"])
        for datum, code, shift in (("NGVD29", "62610", -1.2), ("NAVD88", "62611", 0))[
            : 2 * (well < 5)
        ]:
            rows.append([*start, "", round(head + shift, 2), datum, status, code])
    header = "agency_cd site_no lev_dt lev_va sl_lev_va sl_datum_cd lev_status_cd parameter_cd"
    comments = "# US Geological Survey, groundwater levels\n#  lev_va  feet below land\n" * 50
    sites = [
        ["USGS", f"39000009900000{n}", *degrees(n, -99, 39)[::-1], " 80.00", "NAVD88"]
        for n in range(6)
    ]
    titles = "agency_cd site_no dec_lat_va dec_long_va alt_va alt_datum_cd"
    widths = ["5s", "15s", "16s", "16s", "8s", "10s"]
    return write("levels.rdb", header, rows, "\t", comments), write(
        "sites.rdb", titles, [widths, *sites], "\t", "#\n"
    )


def usgs_csv():
    rows = []
    for number, (well, day, head, bad) in enumerate(ROWS):
        start = [*degrees(well, -99, 39), f"id-{number}", f"USGS-39000009900000{well}"]
        end = ["ft", f"{day} 17:05:00+00:00", "['Pumping']" if bad else "['Static']"]
        rows += [
            [*start, "72019", round(80 - head, 2), *end, ""],
            [*start, "62611", head, *end, "NAVD88"],
        ]
    header = "x y id monitoring_location_id parameter_code value unit_of_measure time qualifier"
    header += " vertical_datum"
    return [write("field-measurements.csv", header, rows)]


def california():
    rows = [
        [
            n,
            f"371200N1203700W00{well}",
            f"{day}T00:00:00",
            80,
            head,
            80 - head,
            "Questionable" if bad else "Good",
        ]
        for n, (well, day, head, bad) in enumerate(ROWS)
    ]
    header = "_id site_code msmt_date wlm_gse gwe gse_gwe wlm_qa_desc"
    sites = [[f"371200N1203700W00{n}", *degrees(n, -120.4, 37.1)[::-1], 80] for n in range(6)]
    sites.append(["340000N1180000W001", 34, -118, 300])
    return write("stations.csv", "site_code latitude longitude gse", sites), write(
        "measurements.csv", header, rows
    )


def dino():
    """Each screen has a file, with its place above its readings. Well 0 has a deep one too."""
    with zipfile.ZipFile("dino.zip", "w") as archive:
        for well, screen in [*((n, 1) for n in range(6)), (0, 2)]:
            name, (x, y) = f"B99Z000{well},00{screen}", 100 * OFFSETS[well] + [180_000, 450_000]
            text = "Titel:,,,\nReferentie:,NAP,,\n\nNAP:,Normaal Amsterdams Peil,,\n\n"
            text += "Locatie,Filternummer,Externe aanduiding,X-coordinaat,Y-coordinaat,"
            text += "Maaiveld (cm t.o.v. NAP)\n"
            text += f"{name},,{x},{y},5500\n{name},,{x},{y},5510\n\n\n"
            text += "Locatie,Filternummer,Peildatum,Stand (cm t.o.v. MP),Stand (cm t.o.v. MV),"
            text += "Stand (cm t.o.v NAP),Bijzonderheid,Opmerking,,\n"
            for _, day, head, bad in ROWS[4 * well : 4 * well + 4]:
                level = round(100 * head) - 300 * (screen - 1)
                text += f"{name},{day_first(day, '-')},{5540 - level},{5500 - level},{level},"
                text += f"{'D' * bad},,,,\n"
            archive.writestr(f"Grondwaterstanden_Put/B99Z000{well}00{screen}_1.csv", text)
        archive.writestr("Leesmij.txt", "Dit bestand licht de levering toe.\n")
    return ["dino.zip"]


def ades():
    rows = [
        [
            f"BSS999ZZZ{well}",
            f"{day_first(day, '/')} 00:00:00",
            80 - head,
            head,
            "Incorrecte" if bad else "Correcte",
        ]
        for well, day, head, bad in ROWS
    ]
    titles = "Identifiant national BSS|Date de la mesure|Profondeur relative/repère de mesure|"
    titles += "Côte NGF|Qualification\n"
    write("ades_export/Quantite/chroniques.txt", "", rows, "|", titles, "latin-1")
    sites = [[f"BSS999ZZZ{n}", 80, *degrees(n, 1.6, 48.1)] for n in range(6)]
    write(
        "ades_export/Descriptif/descriptif.txt",
        "",
        sites,
        "|",
        "Identifiant national BSS|Altitude|X_WGS84|Y_WGS84\n",
    )
    return ["ades_export"]


def south_australia():
    """The wells lie astride two zones of the map grid, and their places scatter by metres."""
    rows = []
    for number, (well, day, head, bad) in enumerate(ROWS):
        longitude, latitude = degrees(well, 137.985, -34.5)
        zone = 53 + (longitude > 138)
        move = pyproj.Transformer.from_crs(4283, 28300 + zone, always_xy=True)
        place = np.round(move.transform(longitude, latitude)) + number % 3
        rows.append(
            [
                7000 + well,
                *place,
                zone,
                f"6528-10{well}",
                day_first(day, "/"),
                80 - head,
                head,
                "N",
                "NY"[bad],
            ]
        )
    return [
        write(
            "WaterLevels.csv",
            "DHNO Easting Northing Zone Unit_No obs_date swl rswl dry_ind anom_ind",
            rows,
        )
    ]


def own_tables():
    rows = [[f"w{well}", day_first(day, "."), head] for well, day, head, bad in ROWS if not bad]
    sites = [[f"W{n}", *(100 * OFFSETS[n])] for n in range(6)]
    return write("levels.csv", "Well Date Head", rows, ";"), write("sites.csv", "Well x y", sites)


def init(files, *options):
    wells = [part for file in files for part in ("--wells", file)]
    line = ["init", "site.toml", "--overwrite", *wells, *options]
    return CliRunner().invoke(app, line, catch_exceptions=False)


@pytest.mark.parametrize(
    ("download", "reason"),
    [
        (usgs_rdb, "flagged, pumping"),
        (usgs_csv, "flagged, pumping"),
        (california, "flagged, questionable"),
        (dino, "flagged, dry"),
        (ades, "flagged, incorrecte"),
        (south_australia, "flagged, anomalous"),
        (own_tables, "outside the period"),
    ],
)
def test_a_download_gives_each_wells_mean_over_the_period(download, reason):
    printed = init(download(), "--period", "2021").output
    assert reason in printed and "were averaged" in printed
    assert ("Warning" in printed) == (download is dino) == ("leaves out B99Z0000-002" in printed)
    experiment = aq.load("site.toml")
    assert experiment.observed == approx(HEADS) and not experiment._warnings()
    # The wells keep their pattern, whatever the projection.
    assert np.corrcoef(experiment.points.T, OFFSETS.T).diagonal(2) == approx(1, abs=0.01)


def test_a_run_stores_the_wells_and_not_the_download(unassessed, few_fits):
    init(dino(), "--period", "2021-03/2021-12")
    short = {"sampler.warmup": 20, "sampler.draws": 20, "sampler.chains": 2, "solver.nodes": 64}
    short |= {"predictions.solves": 0, "field.dimension": 2, "sampler.kind": "pcn"}
    aq.load("site.toml", overrides=short).run(out="run", workers=1)
    Path("dino.zip").unlink()
    assert aq.load("run/experiment.toml").observed == approx(HEADS)


def test_wells_beyond_the_outline_are_left_out_of_a_download():
    write("edge.csv", "lon lat", [(-99, 38.99), (-98.974, 38.99), (-98.974, 39.03), (-99, 39.03)])
    printed = init(usgs_csv(), "--outline", "edge.csv", "--open", "all", "--period", "2021").output
    assert "outside the outline" in printed and aq.load("site.toml").observed == approx(HEADS[:5])


@pytest.mark.parametrize(
    ("files", "period", "message"),
    [
        (lambda: usgs_rdb()[:1], "2021", r"levels\.rdb: .* not the wells' places.*--wells sites"),
        (lambda: usgs_rdb()[1:], "2021", "it lists sites, but no water levels"),
        (usgs_csv, "1999", "no reading is in the period 1999.* 1975-02-20 to 2021-10-12"),
        (usgs_csv, "spring", "'spring' is no period"),
        (lambda: [*usgs_csv(), *dino()], "2021", "Their datums may differ"),
        (lambda: [write("a.csv", "x y head", [[0, 0, 1]])], "2021", "needs a column of dates"),
        (
            lambda: [write("a.csv", "x y head date", [[0, 0, 1, "03/04/2021"]])],
            "2021-03",
            "line 2: in '03/04/2021' the day may be first or second",
        ),
    ],
)
def test_what_is_lacking_is_named(files, period, message):
    refused = init(files(), "--period", period)
    assert refused.exit_code == 2 and re.search(message, refused.output)


def test_wells_that_were_read_in_different_decades_are_warned_of():
    rows = [[*(100 * OFFSETS[n]), HEADS[n], 1970 + 10 * n] for n in range(6)]
    assert "read in different years" in init([write("a.csv", "x y head year", rows)]).output


def test_dates_and_periods_as_people_write_them():
    cells = ["2021-03-15 10:00", "15/03/2021", "15-Mar-21", "March 15, 2021", "20210315", "44270"]
    assert {date_text(day) for day in np.ravel(read_dates(cells, None))} == {"2021-03-15"}
    assert list(map(date_text, as_period("2019-12/2020"))) == ["2019-12-01", "2021-01-01"]
    assert as_period("2019-2020") == as_period("2019/2020") and as_period("2019/")[1] == np.inf


def test_repeats_of_a_permeability_are_averaged_like_heads():
    write("heads.csv", "x y head", [[0.3, 0.3, 0.4]])
    write(
        "tests.csv",
        "name x y T factor",
        [["A", 0.5, 0.5, 10, 2], ["A", 0.501, 0.5, 1000, 2], ["B", 0.1, 0.1, 5, 2]],
    )
    keys = {"observations.file": "heads.csv", "observations.permeabilities": "tests.csv"}
    assert "tests.csv has 3 rows but 2 wells" in repr(aq.load(overrides=keys))
    averaged = aq.load(overrides=keys | {"observations.repeats": "average"})
    assert np.exp(averaged.likelihood[1].observed) == approx([100, 5])


def test_a_download_in_which_every_reading_is_flagged_says_so():
    rows = [["A", 37.1, -120.4, 50, "Questionable"], ["B", 37.2, -120.4, 51, "Questionable"]]
    file = write("levels.csv", "site_code latitude longitude gwe wlm_qa_desc", rows)
    with pytest.raises(aq.InputError, match=r"2 skipped \(flagged, questionable\)"):
        aq.load(overrides={"observations.file": file})
