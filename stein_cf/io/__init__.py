"""Draws from files and from other libraries' objects; and the reader of tables.

`aquifer` reads its own files through the names below. They are not public.
"""

from stein_cf.io.sheets import CODE_PAGE, read_bytes, read_text, using_contents
from stein_cf.io.tables import Table, column_name, read_table, table_text

__all__ = [
    "CODE_PAGE",
    "Table",
    "column_name",
    "read_bytes",
    "read_table",
    "read_text",
    "table_text",
    "using_contents",
]
