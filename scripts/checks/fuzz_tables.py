"""Feed the reader of heads damaged tables, damaged workbooks, and files as large as is allowed.

It fails on any error but InputError, on an account that loses a row, or on a file that takes 5 s.
"""

import argparse
import io
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
from oracles.damage import JUNK, check_account, damaged_table

from aquifer import InputError
from aquifer.config.readers.observations import observations_of, read_survey
from aquifer.config.readers.reading import Reading
from aquifer.config.schema.data import ObservationsSection

LONGEST_SECONDS = 5
MOST_BYTES = 10_000_000


def swollen(rng):
    """A table in which one piece is repeated, up to the limit on a file's size."""
    text = damaged_table(rng).encode()
    at = rng.choice([0, rng.integers(len(text) + 1), len(text)])
    piece = text[at : at + rng.integers(1, 60)]
    if rng.random() < 0.6:
        words = (*JUNK, "1", "x", "(", "a")
        piece = "".join(rng.choice(words, rng.integers(1, 4))).encode()
    if rng.random() < 0.3:  # In lines as wide as is allowed.
        piece = piece * rng.choice([100, 5000, 19_000]) + b"\n"
    room = rng.choice([MOST_BYTES, 400_000, 100_000]) - len(text)
    return text[:at] + piece * (room // max(len(piece), 1)) + text[at:]


def damaged_workbook(rng):
    book, data, damaged = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["x", "y", "head", "sd"], [0, 0, 1, 0.1], [0, 1, 2], [1, 1, 3, None, "=A1"]):
        book.active.append(row)
    book.active.merge_cells("D2:D3")
    book.active.row_dimensions[3].hidden = book.active.column_dimensions["E"].hidden = True
    book.save(data)
    with zipfile.ZipFile(data) as source, zipfile.ZipFile(damaged, "w") as copy:
        for name in source.namelist():
            part = bytearray(source.read(name))
            for _ in range(rng.integers(3) if "sheet1" in name or "workbook" in name else 0):
                digits = [at for at, byte in enumerate(part) if chr(byte).isdigit()]
                at = rng.choice(digits) if rng.random() < 0.8 else rng.integers(len(part))
                part[at : at + 1] = rng.choice(
                    ["", "0", "999999", "9999999999", "ZZ", "-1"]
                ).encode()
            copy.writestr(name, bytes(part))
    return damaged.getvalue()


def is_read(path, data):
    path.write_bytes(data)
    try:
        observations_of(read_survey(ObservationsSection(file=str(path))), Reading(), None)
    except InputError:
        return False
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    end = time.perf_counter() + arguments.seconds
    outcomes, slowest = [], 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "heads.csv")
        while (start := time.perf_counter()) < end:
            number = len(outcomes)
            rng = np.random.default_rng([arguments.seed, number])
            try:
                if number % 20:
                    outcomes.append(check_account(path, damaged_table(rng)))
                else:
                    outcomes.append(
                        is_read(path, (damaged_workbook if number % 100 else swollen)(rng))
                    )
                slowest = max(slowest, time.perf_counter() - start)
                assert slowest < LONGEST_SECONDS, f"it took {slowest:.1f} s"
            except Exception as error:
                error.add_note(f"Input {number} starts {path.read_bytes()[:200]!r}")
                raise
    print(
        f"{len(outcomes):,} inputs, {np.mean(outcomes):.0%} read; the slowest took {slowest:.2f} s"
    )


if __name__ == "__main__":
    main()
