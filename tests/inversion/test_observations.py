import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aquifer import InputError
from aquifer.flow.site import REFERENCE_SITE
from aquifer.inversion.observations import read_observations
from stein_cf.tables import read_table, table_text

CLEAN = "x,y,head\n0.25,0.5,-1.5\n1,0.75,2e-1\n"


def read(folder, content):
    path = folder / "heads.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_observations(path, REFERENCE_SITE, 0.1)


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
    ],
)
def test_ordinary_files_read_like_a_clean_one(tmp_path, content):
    observations = read(tmp_path, content)
    assert observations.points.tolist() == [[0.25, 0.5], [1, 0.75]]
    assert observations.heads.tolist() == [-1.5, 0.2]
    assert not observations.warnings


def test_missing_values_are_skipped_and_counted(tmp_path):
    observations = read(tmp_path, "x,y,head,sd\n.1,.1,1,.3\n.2,.2,NA,\n.3,.3,3,\n")
    assert observations.sd.tolist() == [0.3, 0.1]
    assert "1 of 3 rows" in observations.warnings[0] and "line 3" in observations.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row that names"),
        ("x,y,level\n0,0,1\n", "columns x, y and head"),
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
