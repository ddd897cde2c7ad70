"""This reads an agency's download into tables with our own columns.

A file may be a zip archive of many, and may hold several tables under one another, as DINO's do.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from unicodedata import normalize

from aquifer._support.intake.columns import has_columns
from aquifer.base import InputError
from aquifer.config.readers.surveys.agencies import LAYOUTS, AgencyLayout
from aquifer.config.readers.tables import screened
from stein_cf.io import Row, Sheet, Table, read_bytes, read_table, sheets_of, using_contents

MOST_SURVEY_BYTES = 100_000_000
MOST_READINGS = 500_000  # A table may have this many rows if repeated readings are to be averaged.
NUMBER_KEYS = ("x", "y", "head", "depth", "datum")
TEXT_KEYS = ("name", "date", "flag", "screen", "vertical", "crs")
HEADER_WITHIN = 60  # An agency's header is among this many first rows, apart from comments.
TABLE_SUFFIXES = (".csv", ".txt", ".rdb", ".tsv", ".xlsx")


@dataclass(frozen=True)
class Download:
    """This holds the `tables` of some files, which are all in one agency's `layout`.

    The `others` are the names of files that hold no such table.
    """

    layout: AgencyLayout
    tables: list[Table]
    others: list[str]


def read_download(files: list[str], sheet: str | None, code_page: str) -> Download | None:
    """Read an agency's files. Return None if none of them is one."""
    found: list[tuple[AgencyLayout, Table]] = []
    others = []
    for name, contents in (member for file in files for member in _members(Path(file))):
        sheets = []
        with using_contents({name: contents}), suppress(InputError):
            sheets = sheets_of(Path(name), MOST_SURVEY_BYTES, sheet, code_page)
        own = [each for each in sheets if not each.hidden and _has_agency_header(each)]
        # Every sheet of a workbook is read, but a text has only one right separator.
        for each in own if own and own[0].name else own[:1]:
            found += _tables(Path(name), each)
        others += [] if own else [Path(name).name]
    if not found:
        return None
    layout, first = found[0]
    for other, table in found:
        if other is not layout:
            raise InputError(
                f"{first.path.name} is from {layout.agency}, and {table.path.name} from "
                f"{other.agency}. Their datums may differ, so put them into one table yourself"
            )
    return Download(layout, [table for _, table in found], others)


def _members(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the contents of a file, or of each table in a zip archive."""
    if not (path.suffix.lower() in (*TABLE_SUFFIXES, ".zip", ".dat", "") or path.is_file()):
        return
    contents = read_bytes(path, MOST_SURVEY_BYTES)
    if path.suffix.lower() != ".zip":
        yield str(path), contents
        return
    try:
        archive = zipfile.ZipFile(io.BytesIO(contents))
        tables = [e for e in archive.infolist() if e.filename.lower().endswith(TABLE_SUFFIXES)]
        if sum(each.file_size for each in tables) > MOST_SURVEY_BYTES:
            raise ValueError(f"it unpacks to more than {MOST_SURVEY_BYTES // 10**6} MB")
        members = {str(path / each.filename.lstrip("/")): archive.read(each) for each in tables}
    except Exception as error:  # A damaged archive can raise almost anything.
        raise InputError(f"{path}: cannot be read as a zip archive: {error}") from None
    yield from sorted(members.items())


def _has_agency_header(sheet: Sheet) -> bool:
    with suppress(InputError):  # This is not the right separator.
        rows = (row for row in sheet.rows() if not row.cells[0].startswith("#"))
        return any(_layout_of(row.cells) for row in islice(rows, HEADER_WITHIN))
    return False


def _layout_of(cells: list[str]) -> AgencyLayout | None:
    """Return the layout whose header this is. A table with a plain column of heads has none."""
    titles = set(map(_squashed, cells[:200]))
    for layout in LAYOUTS:
        if any(titles >= set(each.split()) for each in layout.signatures):
            with suppress(InputError):
                if not has_columns(dict.fromkeys(cells), "head"):
                    return layout
    return None


def _tables(path: Path, sheet: Sheet) -> Iterator[tuple[AgencyLayout, Table]]:
    """Yield each table of a sheet. A row that names the wells' column starts a new one."""
    names = {title for layout in LAYOUTS for title in layout.columns["name"].split()}
    blocks: list[tuple[AgencyLayout, list[Row]]] = []
    for row in sheet.rows():
        if row.cells[0].startswith("#") or re.fullmatch(
            r"(\d+[snd] ?)+", " ".join(row.cells).strip()
        ):
            continue  # This is a comment, or an RDB file's row of column widths.
        could_be_header = not blocks or not names.isdisjoint(map(_squashed, row.cells[:2]))
        if could_be_header and (layout := _layout_of(row.cells)):
            blocks.append((layout, [row]))
        elif blocks and (sum(map(bool, row.cells)) > 1):
            blocks[-1][1].append(row)
    for layout, rows in blocks:
        yield layout, _translated(path, sheet, layout, rows)


def _translated(path: Path, sheet: Sheet, layout: AgencyLayout, rows: list[Row]) -> Table:
    header, *body = rows
    titles = list(map(_squashed, header.cells))
    places = {
        key: next((titles.index(title) for title in usual.split() if title in titles), None)
        for key, usual in layout.columns.items()
    }
    places = {key: at for key, at in places.items() if at is not None}
    keys = [key for key in NUMBER_KEYS if key in places or (key == "depth" and "value" in titles)]
    keys += TEXT_KEYS

    def translated() -> Iterator[Row]:
        yield header._replace(cells=keys)
        for row in body:
            cells = [*row.cells, *[""] * len(titles)]
            ours = dict.fromkeys(keys, "") | {
                key: cells[at] for key, at in places.items() if at is not None
            }
            layout.translate(ours, dict(zip(titles, cells, strict=False)))
            # A flagged reading may have a word such as "droog" in place of its number.
            ours |= {"head": "", "depth": ""} if ours["flag"] else {}
            yield row._replace(cells=[ours[key] for key in keys], labelled=False)

    numbers = [key for key in keys if key in NUMBER_KEYS]
    table = read_table(
        path,
        lambda names: numbers,
        "",
        texts=TEXT_KEYS,
        sheet=Sheet(translated, sheet.separator, sheet.name),
        most_rows=MOST_READINGS,
    )
    table.titles.clear()
    for key, at in places.items():
        title = header.cells[at or 0]
        is_level = key in ("head", "depth", "datum") and "(" not in title
        table.titles[key] = f"{title} ({layout.unit})" if is_level else title
    others = [
        (cell, titles[at]) for at, cell in enumerate(header.cells) if at not in places.values()
    ]
    if flags := [cell for cell, title in others if re.fullmatch(layout.flags, title)]:
        table.titles["flag"] = ", ".join(flags)
    table.ignored[:] = [cell for cell, _ in others if cell and cell not in flags]
    return screened(table)


def _squashed(title: str) -> str:
    """Return a title in lower case, with no accents, spaces or punctuation."""
    return re.sub(r"[^a-z0-9]", "", normalize("NFKD", title[:200]).casefold())
