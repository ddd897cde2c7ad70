"""This reads CmdStan's CSV files.

A chain's `diagnostic_file` has the unconstrained parameters, then their momenta p_NAME, then
g_NAME, the gradient of minus the log density. Its ordinary output has the natural parameters. The
two are matched by their contents, since chains that ran together have the same headers.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from glob import escape
from pathlib import Path, PureWindowsPath

import numpy as np

from stein_cf.base import Array, Caveat, InputError
from stein_cf.io.columns import Layout
from stein_cf.io.source import Source
from stein_cf.io.tables.header import column_name
from stein_cf.io.tables.reader import read_table

# We look for the settings and the names of the columns within this many bytes.
HEADER_BYTES = 200_000
FEWEST_DIGITS = 6  # CmdStan writes at least this many significant digits, unless told otherwise.
SETTING = re.compile(r'^"?#\s*(\w+)\s*=\s*(.*?)(?: \(Default\))?"?[,;\s]*$', re.MULTILINE)
UNCONSTRAINED = Caveat(
    "CmdStan's ordinary output was not found, so these are means of the unconstrained parameters, "
    "such as log sigma for sigma. For the natural ones, give the output files too.",
    "unconstrained",
)


@dataclass(frozen=True)
class StanFile:
    """This holds one file's draws after the warm-up. Stan's theta.1.2 is named theta[1, 2]."""

    path: Path
    settings: dict[str, str]
    statistics: dict[str, Array]
    variables: dict[str, Array]
    lines: list[int]

    @property
    def gradients(self) -> dict[str, str]:
        """If this is a diagnostic file, each unconstrained parameter with its gradient's name."""
        found = {name[2:]: name for name in self.variables if name.startswith(("g_", "G_"))}
        found = {name: found[name] for name in self.variables if name in found}
        return found if 3 * len(found) == len(self.variables) else {}

    def matches(self, other: "StanFile") -> bool:
        """Tell whether the sampler's own columns, such as lp__, agree to all of their digits."""
        return len(self.lines) == len(other.lines) and all(
            _agree(column, other.statistics[name])
            for name, column in self.statistics.items()
            if name in other.statistics
        )

    def likeness(self, other: "StanFile") -> float:
        """Return how often the parameters step in unison, which those of two chains do by chance.

        A large lp__ may have too few digits to tell chains apart.
        """
        return sum(
            abs(np.nansum(np.sign(np.diff(column) * np.diff(other.variables[name]))))
            for name, column in self.variables.items()
            if name in other.variables
        )


def _agree(ours: Array, theirs: Array) -> bool:
    """Tell whether two columns are the same, but for the rounding of the one with fewer digits."""
    if np.array_equal(ours, theirs, equal_nan=True):
        return True
    digits = max(min(_digits(ours), _digits(theirs)), FEWEST_DIGITS)
    return np.allclose(ours, theirs, rtol=6 * 10.0**-digits, atol=0, equal_nan=True)


def _digits(column: Array) -> int:
    """Return the number of significant digits that a column was written with."""
    return max(len(f"{abs(value):.14e}".split("e")[0].rstrip("0")) - 1 for value in column[:50])


def _head(path: Path) -> str:
    """Return the start of a file, which has the settings and the names of the columns."""
    with path.open("rb") as file:
        # A file in UTF-16 has zero bytes between its letters.
        head = file.read(HEADER_BYTES).replace(b"\0", b"")
    return head.decode("utf-8", "ignore").replace("\r", "\n")


def wrote(path: Path) -> bool:
    """Tell whether a file has CmdStan's columns, and has not been given scores of our own kind."""
    header = re.search(r"^[^#\n]*\blp__\b.*", _head(path), re.MULTILINE | re.IGNORECASE)
    if header is None:
        return False
    names = {column_name(cell.strip('"')) for cell in re.split(r"[,;\t]", header[0])}
    return not any(f"score_{name}" in names for name in names)


def read_chains(paths: Sequence[Path], most_bytes: int) -> dict[Path, Source]:
    """Return the draws of each diagnostic file.

    Its output is among the `paths`, or else is looked for.
    """
    chains = [_read(path, most_bytes) for path in paths]
    diagnostics = [chain for chain in chains if chain.gradients]
    outputs = [chain for chain in chains if not chain.gradients]
    for output in outputs:
        if not any(map(output.matches, diagnostics)):
            raise InputError(
                f"{output.path} has no gradients, and none of the other files has the same draws; "
                "run CmdStan with 'output diagnostic_file=NAME', and give that file too"
            )
    if not outputs:
        outputs = list(_outputs_beside(diagnostics, most_bytes))
    matched = [
        max(filter(chain.matches, outputs), key=chain.likeness, default=None)
        for chain in diagnostics
    ]
    if any(matched) and not all(matched):
        raise InputError(
            f"{diagnostics[matched.index(None)].path}: found no output with the same draws, as "
            "the other chains have; give it too, or leave this chain out"
        )
    return {c.path: _source(c, output) for c, output in zip(diagnostics, matched, strict=True)}


def _source(chain: StanFile, output: StanFile | None) -> Source:
    count = len(chain.lines)
    x = {name: chain.variables[name] for name in chain.gradients}
    return Source(
        layout=Layout((count,), [count], lambda row: f"{chain.path}, line {chain.lines[row]}"),
        x=x,
        score={f"g_{name}": -chain.variables[column] for name, column in chain.gradients.items()},
        log_density=chain.statistics["lp__"],
        natural=output.variables if output else x,
        diverging=chain.statistics.get("divergent__"),
        caveats=() if output else (UNCONSTRAINED,),
    )


def _outputs_beside(diagnostics: Sequence[StanFile], most_bytes: int) -> Iterator[StanFile]:
    """Yield the outputs that the settings name, in the same folder, with or without a chain's
    number.
    """
    found: set[Path] = set()
    for chain in diagnostics:
        # Each chain may have a name of its own, in a list with commas.
        names = chain.settings.get("file", "")
        for name in filter(None, [names, *map(str.strip, names.split(","))]):
            named = PureWindowsPath(name)  # This takes either kind of slash.
            for number in ("", "_[0-9]*"):
                pattern = escape(named.stem) + number + escape(named.suffix or ".csv")
                found.update(chain.path.parent.glob(pattern))
    for path in sorted(found - {chain.path for chain in diagnostics}):
        try:
            chain = _read(path, most_bytes)
        except InputError:  # The user did not name it, and it may be anything.
            continue
        if not chain.gradients:
            yield chain


def _read(path: Path, most_bytes: int) -> StanFile:
    # The key "file" names the data first, and then the output.
    settings = dict(SETTING.findall(_head(path)))
    table = read_table(
        path,
        lambda header: list(filter(None, header)) if "lp__" in header else [],
        "of CmdStan, from lp__ on",
        most_bytes,
        naming=lambda cells: list(map(_bracketed, cells)),
        may_be_infinite=True,
    )
    warmup = 0
    if settings.get("save_warmup", "").lower() in ("1", "true"):
        try:
            warmup = -(-int(settings["num_warmup"]) // int(settings["thin"]))
        except (KeyError, ValueError, ZeroDivisionError):
            raise InputError(f"{path}: the header does not say how long the warm-up is") from None
    if len(table.lines) <= warmup:
        raise InputError(f"{path}: there are no draws after the warm-up")
    columns = {name: column[warmup:] for name, column in table.columns.items()}
    return StanFile(
        path=path,
        settings=settings,
        statistics={name: each for name, each in columns.items() if name.endswith("__")},
        variables={name: each for name, each in columns.items() if not name.endswith("__")},
        lines=table.lines[warmup:],
    )


def _bracketed(cell: str) -> str:
    """Turn Stan's theta.1 into theta[1]. Its names keep their case, since Sigma is not sigma."""
    name, *index = cell.strip("\ufeff ").split(".")
    if name.endswith("__"):  # These are the sampler's own columns.
        return name.lower()
    return f"{name}[{', '.join(index)}]" if index else name
