"""This reads CmdStan's CSV files.

A chain's `diagnostic_file` has the unconstrained parameters, then their momenta p_NAME, then
g_NAME, the gradient of minus the log density. Its ordinary output has the natural parameters. The
two are matched by the column lp__, since chains that ran together have the same headers.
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
from stein_cf.io.tables.sheets import read_text

# We look for the settings and the names of the columns within this many bytes.
HEADER_BYTES = 200_000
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
        ours = self.statistics["lp__"]
        theirs = other.statistics["lp__"]
        return len(ours) == len(theirs) and np.allclose(ours, theirs, 1e-5, equal_nan=True)


def wrote(path: Path) -> bool:
    """Tell whether a file has CmdStan's columns, and has not been given scores of our own kind."""
    with path.open("rb") as file:
        # A file in UTF-16 has zero bytes between its letters.
        head = file.read(HEADER_BYTES).replace(b"\0", b"").decode("latin-1")
    head = head.replace("\r", "\n")
    header = re.search(r"^[^#\n]*\blp__\b.*", head, re.MULTILINE | re.IGNORECASE)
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
    matched = [next(filter(chain.matches, outputs), None) for chain in diagnostics]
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
        # A Windows path takes either kind of slash.
        if stem := PureWindowsPath(chain.settings.get("file", "")).stem:
            for ending in (".csv", "_[0-9]*.csv"):
                found.update(chain.path.parent.glob(escape(stem) + ending))
    for path in sorted(found - {chain.path for chain in diagnostics}):
        try:
            chain = _read(path, most_bytes)
        except InputError:  # The user did not name it, and it may be anything.
            continue
        if not chain.gradients:
            yield chain


def _read(path: Path, most_bytes: int) -> StanFile:
    # The key "file" names the data first, and then the output.
    settings = dict(SETTING.findall(read_text(path, most_bytes)[:HEADER_BYTES].replace("\r", "\n")))
    table = read_table(
        path,
        lambda header: list(filter(None, header)) if "lp__" in header else [],
        "of CmdStan, from lp__ on",
        most_bytes,
        naming=lambda cells: list(map(_bracketed, cells)),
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
