"""Objects show themselves as these tables of text, at a prompt and in a notebook."""

import io
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

MOST_ROWS = 20


@dataclass(frozen=True)
class TextTable:
    caption: str
    titles: list[str]
    rows: list[list[str]]

    def text(self) -> str:
        rows = [row for row in (self.titles, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join([self.caption, *lines] if self.caption else lines)

    def html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{_literal(cell)}</{tag}>" for cell in cells) + "</tr>"

        head = row(self.titles, "th")
        body = "".join(row(cells, "td") for cells in self.rows)
        caption = f"<p><b>{_literal(self.caption)}</b></p>" if self.caption else ""
        return f"{caption}<table><thead>{head}</thead><tbody>{body}</tbody></table>"

    def shortened(self) -> "TextTable":
        if len(self.rows) <= MOST_ROWS:
            return self
        rest = [f"{len(self.rows) - MOST_ROWS} more"] + ["…"] * (len(self.rows[0]) - 1)
        return TextTable(self.caption, self.titles, [*self.rows[:MOST_ROWS], rest])


class Displayed:
    """This is an object that is shown as its `_table`, and then its `_warnings`."""

    def _table(self) -> TextTable:
        raise NotImplementedError

    def _warnings(self) -> Sequence[str]:
        return getattr(self, "warnings", ())

    def __repr__(self) -> str:
        return "\n".join([self._table().text(), *(f"Warning: {text}" for text in self._warnings())])

    def _repr_html_(self) -> str:
        warnings = (f"<p><b>Warning.</b> {_literal(text)}</p>" for text in self._warnings())
        return self._table().html() + "".join(warnings)


def tolerate_any_console() -> None:
    """From now on, print "?" for a letter that the console's encoding lacks, rather than fail."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


def _literal(text: str) -> str:
    """Escape a text for HTML. A notebook would take anything between two dollar signs for
    mathematics.
    """
    return escape(text).replace("$", "<span>$</span>")
