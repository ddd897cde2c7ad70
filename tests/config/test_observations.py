import csv
import datetime
import io
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st
from oracles.damage import check_account, damaged_table

from aquifer import InputError, load
from aquifer.config.readers.observations import observations_of, read_survey
from aquifer.config.readers.reading import Reading
from aquifer.config.schema.data import ObservationsSection
from aquifer.config.schema.experiment import Settings
from aquifer.config.site import build_site
from stein_cf.io import read_table, table_text

SQUARE = build_site(Settings())[0]
CLEAN = "x,y,head\n0.25,0.5,-1.5\n1,0.75,2e-1\n"


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


CELLS = [
    ["Survey"],
    [],
    ["No.", "X", "Y", "Water level (m)"],
    [1, 0.25, 0.5, -1.5],
    [],
    [2, 1, "0.75", 0.2],
]


def read(folder, content, units=(), **options):
    path = folder / "heads.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    reading = Reading(dict(units))
    survey = read_survey(ObservationsSection(file=str(path), **options))
    return SimpleNamespace(**vars(observations_of(survey, reading, SQUARE)), **vars(reading))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("Höhen, März\n\n" + CLEAN).encode("cp1252"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n,,\n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ", "   ")),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "# " + CLEAN + "# the end\n",
        'Well,HEAD (m),Y,X\n"#1, old","-1,5","0,5","0,25"\n#2,"0,2","0,75",1\n',
        *(
            CLEAN.replace("x,y,head", header)
            for header in ("Easting [m],NORTHING,Water Level", "utm_x,UTM-Y,gw_level_m")
        ),
        "# " + CLEAN.replace(",", " "),
        CLEAN.replace("head\n", "head\n[m],m,m a.s.l.\n"),
        '"x","y","head"\n"7",0.25,0.5,-1.5\n"9",1,0.75,0.2\n',
        "     x     y  head\n0  0.25  0.5  -1.5\n1  1  0.75  0.2\n",
        "x,y,head\n0.25,0.5,-1.5,checked\n1,0.75,0.2,,17\n",
        'x,y,head,note\n0.25,0.5,-1.5,"dry in\nMay 2019"\n1,0.75,0.2,"6 inch\n',
        "x,y,head\n// old\n0.25,0.5,\N{EN DASH}1.5\n% 0,0,9\nX,Y,Head\n1,0.75,2D-1\n",
        "well,x,y,head\nA,0.25,0.5,-1.5\n# B,0,0,9\nC,1,0.75,0.2\n",
        pytest.param(CLEAN + ",,\n" * 1_000_000, id="padded"),
        "x,y,level,head\n0.25,0.5,9,-1.5\n1,0.75,9,0.2\n",
        pytest.param(workbook(notes=[["x", "marks the spot"]], data=CELLS), id="xlsx"),
    ],
)
def test_ordinary_files_read_like_a_clean_one(tmp_path, content):
    observations = read(tmp_path, content)
    assert observations.wells.coordinates.tolist() == [[0.25, 0.5], [1, 0.75]]
    assert observations.heads.tolist() == [-1.5, 0.2]
    assert not observations.warnings


def test_missing_values_are_skipped_and_counted(tmp_path):
    observations = read(tmp_path, "x,y,head,sd\n.1,.1,1,.3\n.2,.2,NA,\n.3,.3,3,\n")
    assert np.array_equal(observations.sd, [0.3, np.nan], equal_nan=True)
    assert "1 of 3 rows" in observations.warnings[0] and "line 3" in observations.warnings[0]


def test_names_in_another_code_page(tmp_path):
    content = "x,y,head,well\n0,0,1,Скважина\n".encode("cp1251")
    assert "observations.encoding" in read(tmp_path, content).warnings[0]
    assert read(tmp_path, content, encoding="cp1251").wells.names == ("Скважина",)


def test_columns_and_sheets_can_be_named(tmp_path):
    content = "E,N,WL (2008),WL (2009),Bore\n0.5,0.5,1,2,007\n0.1,0.1,3,-9999,=A1\n"
    columns = {"x": "e", "y": "N", "head": "wl (2009)", "name": "Bore"}
    observations = read(tmp_path, content, columns=columns)
    assert (observations.heads.tolist(), observations.wells.names) == ([2], ("007",))
    assert "1 of 2 rows" in observations.warnings[0]
    book = workbook(old=CELLS, new=[["x", "y", "head"], [0, 0, 7]])
    assert read(tmp_path, book, sheet="NEW").heads.tolist() == [7]
    with pytest.raises(InputError, match="no sheet 'newer', only 'Sheet', 'old', 'new'"):
        read(tmp_path, book, sheet="newer")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("1 234,5", "2\N{NO-BREAK SPACE}000"),
        ("1.234,5", "2.000"),
        ("1,234.5", "2,000"),
        ("1'234.5", "2'000"),
        ("1.2345D+03", "2e3"),
    ],
)
def test_spellings_of_numbers(tmp_path, first, second):
    assert read(tmp_path, f"x\ty\thead\n0\t0\t{first}\n0\t1\t{second}\n").heads.tolist() == [
        1234.5,
        2000,
    ]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("0,1,7\n" + CLEAN, "line 1: numbers stand above"),
        ("name,x,y,head\nA,0,0,1\n#B,0,1,2\n", "line 3: a name starts with a comment mark"),
        ("name,x,y,head\nA,0,0,1\nMean,0,1,2\n", "'Mean' of heads.csv was read as a well"),
        (CLEAN + "#DIV/0!,0,1\n", "line 4: a spreadsheet's error"),
        ("x y head sd\n0 0 1 0.1\n0 1 0.1\n", "line 3: there are fewer cells"),
        ("x y head year\n0 0 1 2019\n0 1 2019\n", "line 3: there are fewer cells"),
        ("x,y,head,Weight\n0,0,1,20\n", "'Weight' of heads.csv is ignored"),
        ("x,y,head,sd,exclude\n0,0,1,1,yes\n", "'exclude' of heads.csv is ignored"),
        ("x,y,head,sd (2 sigma)\n0,0,1,1\n", "taken as one standard deviation"),
        ("x (m),y (m),head (ft)\n0,0,1\n", "are in ft, and x and y in m"),
        ("x,y,head\n0,0,301\n0,1,302\n1,1,303\n1,0,0\n", "head of 0 in heads.csv (line 5)"),
        (CLEAN + "0,0,-3.4e38\n", "Skipped 1 of 3"),
        ("name,x,y,head\nA,0,0,1\nB,1,1,1\nB,1,0.9999,2\n", "3 rows but 2 wells: B"),
    ],
)
def test_what_may_be_misread_is_warned_of(tmp_path, content, warning):
    assert warning in " ".join(read(tmp_path, content).warnings)


def test_units_and_depths(tmp_path):
    content = "x_km,y (m),DTW (ft),TOC (m),sd_mm\n0.001,0.5,10,20,50\n"
    found = read(tmp_path, content, {"length": "m"}, columns={"depth": "dtw"})
    assert found.wells.coordinates.tolist() == [[1, 0.5]] and not found.warnings
    assert (found.heads, found.sd) == pytest.approx((20 - 3.048, 0.05))
    assert read(tmp_path, "x,y,head,sd\n,,ft,in\n0,0,9,6\n").sd == pytest.approx([0.5])
    named = read(tmp_path, "x,y,depth\n0,0,1\n", columns={"head": "depth"})
    assert "looks like a depth" in named.warnings[0]


def test_hidden_rows_columns_and_merged_titles(tmp_path):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in (["Place", None, "head"], ["x", "y"], [0, 0, 1], [0, 1, 2]):
        book.active.append(row)
    book.active.merge_cells("A1:B1")
    book.active.merge_cells("C1:C2")
    book.active.row_dimensions[4].hidden = book.active.column_dimensions["C"].hidden = True
    book.save(data)
    found = read(tmp_path, data.getvalue())
    assert found.heads.tolist() == [1, 2]
    assert (
        "line 4: hidden" in found.warnings[0]
        and "'head' of heads.csv is hidden" in found.warnings[1]
    )


def test_the_account_has_every_row_and_column(tmp_path):
    found = read(tmp_path, "Survey\nBore,x,y,WL,Date\n,m,m,m\nA,0,0,1,May\n# old\nB,0,1,NA,May\n")
    (account,) = found.accounts
    assert (account["rows"], account["used"], account["ignored"]) == (5, 1, ["Bore", "Date"])
    assert [each["lines"] for each in account["skipped"].values()] == [[1], [3], [5], [6]]
    assert "used 1 of 5 rows" in found.notes[0] and "head = 'WL (m)'" in found.notes[0]


@pytest.mark.parametrize("seed", range(4))
def test_whatever_is_done_to_a_table_its_rows_add_up_or_it_is_refused(tmp_path, seed):
    rng = np.random.default_rng(seed)
    accepted = [check_account(tmp_path / "heads.csv", damaged_table(rng)) for _ in range(150)]
    assert 0.1 < np.mean(accepted) < 0.9


@given(st.lists(st.text("=+-@'\",;a7é <", min_size=1).filter(str.strip).map(str.strip), min_size=1))
def test_written_text_is_no_formula_and_reads_back(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    text = table_text(("a", "name"), [(1.5, name) for name in names])
    path.write_text(text, encoding="utf-8")
    assert not any(row[1].startswith(tuple("=+-@")) for row in csv.reader(text.splitlines()))
    assert read_table(path, lambda row: row[:1], "a", texts=["name"]).texts["name"] == names


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row that names"),
        ("x,y,depth\n0,0,1\n", "columns x, y and head.*observations.columns"),
        ("x,y,head\nm,m,m bgl\n0,0,1\n", "is a depth"),
        ("x,y,WL_mbtoc\n0,0,1\n", "is a depth"),
        ("x,y,Level (ft below land surface)\n0,0,1\n", "is a depth"),
        ('x,y,head,n\n0,0,1,"a\n0,1,2,b\n1,1,3,c"\n1,0,4,d\n', "line 2: a quote .* line 4"),
        ("x,y,head (m)\n0,0,1\nx,y,head (ft)\n0,1,3\n", "line 3: x is 'x'"),
        ("x,y,head,note\n0,0,1,5,ok\n", "line 2: 5 cells"),
        ("id,x,y,head\n1,0,0,1,5\n2,0,1,2,5\n", "line 2: 5 cells"),
        ("x,y,head,sd (cm)\n0,0,1,5\n", "set units.head"),
        ("x,y,head,sd (%)\n0,0,1,5\n", "is no length"),
        ("x,y,head\n0,0,=A1-B1\n", "line 2: head is a formula"),
        pytest.param(workbook(a=[*CELLS, [3, 0, 0, "=A1"]]), "line 7: .*save it", id="formula"),
        pytest.param("," * 3_000_000 + "x", "line 1: 3,000,001 cells", id="commas"),
        ("x,y,level,WL\n0,0,1,1\n", "could be head: 'level' and 'WL'"),
        ('x,y,head\n0,0,"1,234"\n', "line 2: in '1,234' the comma may mark thousands"),
        pytest.param(workbook(a=CELLS, b=CELLS), "both sheet 'a' and sheet 'b'", id="sheets"),
        pytest.param(
            workbook(a=[*CELLS, [3, 0, 0, datetime.date(2020, 1, 2)]]),
            "line 7: head is '2020-01-02",
            id="date",
        ),
        ("x,y,head\n", "no row has values"),
        ("x,y,head,HEAD\n0,0,1,2\n", "more than one column"),
        (CLEAN + "0.5,0.5,dry\n", "line 4: head is 'dry'"),
        (CLEAN + "0.5,0.5,1e999\n", "line 4: head is '1e999'"),
        (CLEAN + "1.5,0.5,1\n", r"line 4: the well at \(1.5, 0.5\) is outside"),
        (CLEAN + "0,5,0,5,1\n", "line 4: 5 cells"),
        ("x;y;head\n0.5;0.5;1,234\n", "one decimal mark"),
        ("x,y,head,sd\n0,0,1,0\n", "line 2: sd is 0"),
        (b"PK\x03\x04", "save it as CSV"),
        pytest.param("x,y,head\n" + "0,0,1\n" * 2001, "limit is 2000", id="rows"),
        pytest.param(b" " * 10_000_001, "limit of 10 MB", id="bytes"),
    ],
)
def test_bad_files_name_the_cause_and_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=f"heads.csv.*{message}"):
        read(tmp_path, content)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_written_numbers_read_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_text(table_text(("a", "b"), np.column_stack([values, values])))
    assert read_table(path, list, "a and b").columns["b"].tolist() == values


MATRICES = {
    "bare": "4,1,0\n1,9,2\n0,2,1\n",
    "titled, with decimal commas": "Covariance of the heads\n4,0;1,0;0\n1,0;9,0;2,0\n0;2,0;1,0\n",
    "numbered, as pandas writes it": ",0,1,2\n0,4,1,0\n1,1,9,2\n2,0,2,1\n",
    "with totals": "well,A,B,C,note\nA,4,1,0,a\nB,1,9,2,b\nC,0,2,1,c\nTotal,5,12,3,\n",
    "under numbers": "0 1 2\n4 1 0\n1 9 2\n0 2 1\n",
    "named, reordered, and with one more": ",c,x,A,B\nc,1,0,0,2\nx,0,5,0,0\nA,0,0,4,1\nB,2,0,1,9\n",
}


@pytest.mark.parametrize("form", MATRICES)
def test_a_covariance_is_read_as_people_save_it_and_is_stored(form, tmp_path):
    (tmp_path / "heads.csv").write_text("name,x,y,head\nA,.2,.2,.2\nB,.5,.5,.5\nC,.8,.6,.6\n")
    (tmp_path / "c.csv").write_text(MATRICES[form])
    keys = {"file": tmp_path / "heads.csv", "covariance": tmp_path / "c.csv"}
    experiment = load(overrides={"observations": keys})
    expected = [[4, 1, 0], [1, 9, 2], [0, 2, 1]]
    assert experiment.likelihood.correlation.covariance.tolist() == expected
    stored = experiment._origin.texts["noise_covariance.csv"]
    assert np.loadtxt(stored.splitlines(), delimiter=",").tolist() == expected
