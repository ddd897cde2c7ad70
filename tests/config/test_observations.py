import csv
import datetime
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st

from aquifer import InputError
from aquifer.config.readers.observations import read_observations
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


def read(folder, content, **options):
    path = folder / "heads.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_observations(path, SQUARE, **options)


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
    assert read(tmp_path, content, code_page="cp1251").wells.names == ("Скважина",)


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
