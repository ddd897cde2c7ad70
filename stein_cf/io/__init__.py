"""This package reads draws from files and from other libraries' objects, and reads tables.

`aquifer` reads its own files through the names below. They are not public.
"""

from stein_cf.io.tables.header import column_name, sheets_of
from stein_cf.io.tables.numbers import Numbers, is_number
from stein_cf.io.tables.reader import read_table
from stein_cf.io.tables.sheets import (
    CODE_PAGE,
    MOST_BYTES,
    Row,
    Sheet,
    read_bytes,
    read_text,
    using_contents,
)
from stein_cf.io.tables.table import Table, table_text
from stein_cf.io.tables.totals import summary_rows
from stein_cf.io.tables.workbooks import UNPACKED

__all__ = [
    "CODE_PAGE",
    "MOST_BYTES",
    "UNPACKED",
    "Numbers",
    "Row",
    "Sheet",
    "Table",
    "column_name",
    "is_number",
    "read_bytes",
    "read_table",
    "read_text",
    "sheets_of",
    "summary_rows",
    "table_text",
    "using_contents",
]
