"""This reads numbers as people spell them: 1234.5, 1 234,5, 1,234.5 and 1.2345D+03.

Only a number such as 1,234 can be read in two ways. The rest of its table must settle which.
"""

import math
import re
from dataclasses import dataclass, field

from stein_cf.base import InputError

LONGEST_NUMBER = 400  # This many characters leave room for every digit of the largest float.
MISSING = {"", "na", "n/a", "nan", "null", "none"}
DASHES = "-\N{HYPHEN}\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}"  # Any run of these is missing too.
UNCALCULATED = "=?"  # This stands for a workbook's formula that has no stored value.
SPREADSHEET_ERROR = re.compile(r"#([^\s\d]{2,12}[!?]|\S{3,6}/0!|N/?[AVDB]|#+)|Err:\d+", re.I)

_OTHER_MARK = {".": ",", ",": "."}
_SPELLINGS = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
    "\N{RIGHT SINGLE QUOTATION MARK}'dD\N{FULLWIDTH FULL STOP}\N{FULLWIDTH HYPHEN-MINUS}",
    "--     ee.-",
)
_PLAIN = re.compile(r"[+-]?(?=[.,]?\d)\d*+(?P<decimal>[.,])?\d*+([eE][+-]?\d+)?")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., ])\d{3}((?P=group)\d{3})*((?!(?P=group))(?P<decimal>[.,])\d*)?"
)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.casefold().strip(DASHES) in MISSING or SPREADSHEET_ERROR.fullmatch(cell) is not None


@dataclass
class Numbers:
    """This reads the cells of one table, one after another. Its messages start with `place`.

    `decimals` and `groups` have the first line on which each mark surely played that part. A cell
    such as "inf" is refused, unless the table `may_be_infinite`.
    """

    place: str
    may_be_infinite: bool = False
    values: list[float] = field(default_factory=list)
    decimals: dict[str, int] = field(default_factory=dict)
    groups: dict[str, int] = field(default_factory=dict)
    _doubtful: dict[str, list[tuple[int, int, str]]] = field(default_factory=dict)

    def add(self, cell: str, line: int, column: str) -> None:
        """Read one cell. A missing value becomes NaN, and "30%" becomes 30."""
        match = _match(cell)
        if match is None and self.may_be_infinite and _INFINITE.fullmatch(cell):
            self.values.append(float(cell))
            return
        if match is None:
            if not is_missing(cell):
                raise self._refusal(cell, line, column)
            self.values.append(math.nan)
            return
        digits = match[0]
        if match.re is _GROUPED:
            self.groups.setdefault(match["group"], line)
            digits = digits.replace(match["group"], "")
        if _TWO_WAYS.fullmatch(match[0]):
            self._doubtful.setdefault(match["decimal"], []).append((len(self.values), line, cell))
        elif match["decimal"]:
            self.decimals.setdefault(match["decimal"], line)
        self.values.append(float(digits.replace(",", ".")))
        if math.isinf(self.values[-1]):
            raise self._refusal(cell, line, column)

    def settle(self, separator: str) -> list[float]:
        """Return all the values, once the decimal mark is known.

        Semicolons imply a decimal comma.
        """
        decimals = dict(self.decimals)
        for mark, cells in self._doubtful.items():
            if mark in self.groups and _OTHER_MARK[mark] in self.decimals:
                for at, _, _ in cells:
                    self.values[at] = round(1000 * self.values[at])
            else:
                decimals.setdefault(mark, cells[0][1])
        if len(decimals) > 1:
            raise InputError(
                f"{self.place} {max(decimals.values())}: numbers hold a point (line "
                f"{decimals['.']}) and a comma (line {decimals[',']}); use one decimal mark, and "
                "no thousands separator"
            )
        for mark, line in decimals.items():
            unproven = mark == "," and mark not in self.decimals and separator != ";"
            if unproven or mark in self.groups:
                _, line, cell = self._doubtful.get(mark, [(0, line, mark)])[0]
                raise InputError(
                    f"{self.place} {line}: in {cell!r} the {'comma' if mark == ',' else 'point'} "
                    "may mark thousands or decimals; leave out thousands separators, and write a "
                    "decimal point"
                )
        return self.values

    def doubts(self, name: str, separator: str) -> list[str]:
        """Doubt the points between semicolons, if every one of them could mark thousands."""
        if separator != ";" or self.decimals or self.groups or "." not in self._doubtful:
            return []
        _, line, cell = self._doubtful["."][0]
        return [
            f"{name} {line}: the point in {cell!r} was taken for a decimal point. If it marks "
            "thousands, save the file without such separators."
        ]

    def _refusal(self, cell: str, line: int, column: str) -> InputError:
        if cell.startswith("="):
            return InputError(
                f"{self.place} {line}: {column} is a formula that was never calculated; open the "
                "file in a spreadsheet program, recalculate, and save it"
            )
        return InputError(f"{self.place} {line}: {column} is {cell[:40]!r}, which is not a number")


def _match(cell: str) -> re.Match[str] | None:
    if not 0 < len(cell) <= LONGEST_NUMBER:
        return None
    if match := _PLAIN.fullmatch(cell):
        return match
    cell = cell.translate(_SPELLINGS).removesuffix("%").rstrip()
    return _PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell)
