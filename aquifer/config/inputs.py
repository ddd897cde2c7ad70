"""An experiment with the contents of all its files, so that it can be hashed, kept and sent."""

import hashlib
import json
import platform
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from aquifer._support.packing import fingerprint
from aquifer._support.scripts import neighbours
from aquifer.config.prior import resolved_prior
from aquifer.config.schema.experiment import Settings
from aquifer.config.settings import plain_table, with_files
from stein_cf.io.sheets import carrying, read_bytes

PACKAGES = ("aquifer-uq", "numpy", "scipy", "autograd", "emcee")


@dataclass(frozen=True)
class Inputs:
    """Settings; and under the names that they use, the files that they read."""

    settings: Settings
    files: Mapping[str, bytes]

    def digest(self, *without: str) -> str:
        """A hash of all but these keys. It sees what the files hold, and not where they are."""

        def contents(name: str, function: str) -> str:
            with carrying(self.files):
                names = [name, *(neighbours(Path(name)) if function else [])]
            return " ".join([function, *(_file_hash(self.files[each]) for each in names)])

        table = with_files(
            plain_table(_normal(self.settings), fingerprint, exclude_defaults=True), contents
        )
        for section, _, key in (each.rpartition(".") for each in without):
            (table.get(section, {}) if section else table).pop(key, None)
        table = {key: value for key, value in table.items() if value != {}}
        return hashed(json.dumps(table, sort_keys=True).encode())


def gather(settings: Settings, known: dict[str, bytes]) -> Inputs:
    """Read the files, but for those whose contents are `known`."""
    files: dict[str, bytes] = {}

    def read(name: str, function: str) -> str:
        with carrying(ChainMap(files, known)):
            files[name] = read_bytes(Path(name))
            if function:
                files.update({each: read_bytes(Path(each)) for each in neighbours(Path(name))})
        return name

    with_files(plain_table(settings), read)
    return Inputs(settings, files)


def hashed(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


_file_hash = lru_cache(maxsize=8)(hashed)  # A study asks for the same ones in every cell.
_version = cache(version)


def versions() -> dict[str, str]:
    """Of all that the draws depend on."""
    return {"python": platform.python_version(), **{name: _version(name) for name in PACKAGES}}


def _normal(settings: Settings) -> Settings:
    """With the commonest defaults spelt out, so that stating one does not change the hash."""
    update: dict[str, Any] = {
        "field": settings.field.model_copy(update={"dimension": settings.field.count}),
        "solver": settings.solver.model_copy(update={"nodes": settings.solver.node_count}),
        "prior": resolved_prior(settings.prior, settings.field),
    }
    return settings.model_copy(update=update)
