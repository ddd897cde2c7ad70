"""`Inputs` holds an experiment with the contents of its files, so that it can be hashed, kept and
sent.
"""

import json
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from aquifer._support.files import sha256
from aquifer._support.hashing import object_hash
from aquifer._support.own import Own
from aquifer._support.packing import fingerprint
from aquifer._support.scripts import neighbours
from aquifer.config.large_rasters import with_rasters_cut
from aquifer.config.prior import resolved_prior
from aquifer.config.readers.frames import as_files
from aquifer.config.readers.layers import sidecars
from aquifer.config.readers.surveys.downloads import MOST_SURVEY_BYTES
from aquifer.config.schema.experiment import Settings
from aquifer.config.settings import plain_table, read_settings, with_files
from aquifer.estimation.stopping import EVERY, USUAL_BUDGET
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.samplers.base import CHAINS
from aquifer.storage.earlier import is_hashed
from stein_cf.io import MOST_BYTES, read_bytes, using_contents


@dataclass(frozen=True)
class Inputs:
    """This holds the `settings`, and the contents of the `files` that they read, by name."""

    settings: Settings
    files: Mapping[str, bytes]

    def digest(self, *without: str, chooses_nodes: bool = False) -> str:
        """Return a hash of all but these keys. It sees what the files hold, and not where they are.

        A run that `chooses_nodes` differs from one that keeps the usual number, so its hash does.
        """

        def contents(name: str, part: str) -> str:
            with using_contents(self.files):
                names = [name, *(each for each in _companions(name, part) if each in self.files)]
            return " ".join([part, *(_file_hash(self.files[each]) for each in names)])

        table = with_files(
            plain_table(
                _with_usual_defaults(self.settings), _hash_of_object, exclude_defaults=True
            ),
            contents,
        )
        for section, _, key in (each.rpartition(".") for each in without):
            (table.get(section, {}) if section else table).pop(key, None)
        table = {key: value for key, value in table.items() if value != {}}
        if chooses_nodes:
            table["chooses_nodes"] = True
        return sha256(json.dumps(table, sort_keys=True).encode())


def gather(settings: Settings, known: dict[str, bytes]) -> Inputs:
    """Read the files that the settings name, except those whose contents are `known`.

    Of a large raster only the part over the site is read, and the settings then name that instead.
    """
    with using_contents(known):
        settings, files = with_rasters_cut(settings)

    def read(name: str, part: str) -> str:
        most = MOST_SURVEY_BYTES if Path(name) in surveys else MOST_BYTES
        with using_contents(ChainMap(files, known)):
            files[name] = read_bytes(Path(name), most)
            files.update({each: read_bytes(Path(each)) for each in _companions(name, part)})
        return name

    surveys = list(map(Path, settings.observations.files))
    with_files(plain_table(settings), read)
    return Inputs(settings, files)


def read_inputs(
    path: Path | None, overrides: Mapping[str, Any], folder: Path | None = None
) -> Inputs:
    """Read an experiment file, and all that it names. It is read once, since it may be a pipe."""
    source = {str(path): read_bytes(path)} if path else {}
    overrides, tables = as_files(overrides, Path())
    with using_contents(source):
        inputs = gather(read_settings(path, overrides, folder), tables)
    return Inputs(inputs.settings, {**source, **inputs.files})


def _companions(name: str, part: str) -> list[str]:
    """Return the files that a Python file imports, or that belong to a shapefile or a raster."""
    return list(neighbours(Path(name)) if part.startswith(":") else sidecars(Path(name)))


_file_hash = lru_cache(maxsize=8)(sha256)  # A study asks for the same hashes in every cell.


def _hash_of_object(given: Any) -> str:
    is_ours = isinstance(given, Posterior | Own)
    return object_hash(given, is_hashed) if is_ours else fingerprint(given)


def _with_usual_defaults(settings: Settings) -> Settings:
    """Put the commonest defaults into one form, so that stating one does not change the hash."""
    field, sampler = settings.field, settings.sampler
    usual_keys: dict[str, Any] = {"chains": CHAINS, "max_solves": USUAL_BUDGET}
    usual_keys |= {"target_for": EVERY, "target_unit": "own"}
    unstated = {key: None for key, value in usual_keys.items() if getattr(sampler, key) == value}
    usual = field.variance == 1 and not field.has_covariance_model
    variance = None if usual else field.variance
    update: dict[str, Any] = {
        "field": field.model_copy(update={"dimension": field.count, "variance": variance}),
        "solver": settings.solver.model_copy(update={"nodes": settings.solver.node_count}),
        "sampler": sampler.model_copy(update=unstated),
        "prior": resolved_prior(settings.prior, settings.field),
    }
    return settings.model_copy(update=update)
