"""What a run's checkpoint was made from, so that it is only ever continued on the same inputs."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from aquifer._support.files import write_bytes, write_text
from aquifer.base import InputError
from aquifer.config.inputs import Inputs, hashed
from aquifer.config.problem import Problem
from aquifer.config.settings import plain_table
from aquifer.sampling.checkpoint import FORMAT

CHECKPOINT, MANIFEST = "checkpoint", "run.json"


@dataclass(frozen=True)
class Manifest:
    """The contents of ``checkpoint/run.json``.

    Attributes
    ----------
    settings
        As they were given.
    files
        For each file's name: where it was, the name of its copy, and its hash.
    probe
        A theta, and the log density there. It reveals a change in anything that has no hash.
    overwrite
        Whether a result in the folder may be replaced.
    nodes
        Of the draws that are being lengthened.
    saved
        Once the run has finished, the hashes of the inputs that its result holds.
    """

    settings: dict[str, Any]
    files: dict[str, list[str]]
    probe: tuple[list[float], float]
    overwrite: bool
    nodes: int | None = None
    saved: dict[str, str] = field(default_factory=dict)

    def write(self, folder: Path) -> None:
        content = vars(self)
        stored = {"checkpoint_format": FORMAT, "hash": _digest(content), **content}
        write_text(folder / CHECKPOINT / MANIFEST, json.dumps(stored, indent=2) + "\n")

    def read_files(self, folder: Path, *, use_copies: bool) -> dict[str, bytes]:
        """The inputs as they were. An original may be gone, but may not differ."""
        files, watched = {}, {folder / name: digest for name, digest in self.saved.items()}
        for name, (origin, copy, digest) in self.files.items():
            kept = [p for p in (folder / CHECKPOINT / copy, Path(origin)) if _hash_of(p) == digest]
            if not kept:
                raise InputError(
                    f"{folder / CHECKPOINT / copy} is missing or damaged; put back {origin} as it "
                    "was when the run began"
                )
            files[name], watched[Path(origin)] = kept[0].read_bytes(), digest
        for path, digest in watched.items():
            if not use_copies and _hash_of(path) not in (None, digest):
                raise InputError(
                    f"{path} has changed since the run began, so the draws do not belong to it. "
                    "Start a new run; or, to go on with the inputs as they were, add --use-copies "
                    "(use_copies=True in Python)"
                )
        return files

    def check(self, problem: Problem) -> None:
        theta, before = np.array(self.probe[0]), self.probe[1]
        same = len(theta) == len(problem.prior.names)
        if not (same and np.isclose(problem.posterior.target.value(theta), before, 1e-7, 1e-6)):
            raise InputError(
                "the posterior has changed since the run began: one of your own functions, or "
                "something that it reads, is not as it was. Put that back, or start a new run"
            )


def new_manifest(inputs: Inputs, problem: Problem, folder: Path, overwrite: bool) -> Manifest:
    """Copy the inputs into the checkpoint, and list them."""
    files = {}
    for number, (name, data) in enumerate(inputs.files.items(), start=1):
        copy = f"inputs/{number}-{Path(name).name}"
        write_bytes(folder / CHECKPOINT / copy, data)
        # A pipe cannot be read twice.
        origin = Path(name) if Path(name).is_file() else folder / CHECKPOINT / copy
        files[name] = [str(origin.absolute()), copy, hashed(data)]
    theta = np.median(problem.prior.distribution.draw(np.random.default_rng(0), 9), axis=0)
    probe = theta.tolist(), problem.posterior.target.value(theta)
    return Manifest(plain_table(inputs.settings, exclude_unset=True), files, probe, overwrite)


def read_manifest(folder: Path) -> Manifest:
    path = folder / CHECKPOINT / MANIFEST
    again = f"aquifer run {folder / 'experiment.toml'} --set sampler.draws=..."
    if not path.is_file():
        finished = (folder / "summary.json").is_file()
        raise InputError(
            f"{folder} holds no checkpoint to resume; "
            + (
                f"for more draws, start anew: {again}"
                if finished
                else "start the run or study again"
            )
        )
    try:
        content = json.loads(path.read_bytes())
        version, digest = content.pop("checkpoint_format"), content.pop("hash")
    except (ValueError, KeyError, TypeError, AttributeError):
        version, digest, content = FORMAT, "", {}
    if version != FORMAT:
        raise InputError(f"{path} is from another release of aquifer; use that, or start a new run")
    if digest != _digest(content):
        raise InputError(
            f"{path} is damaged or has been changed, so the run cannot be resumed. Nothing was "
            "removed. Put that file back, or start a new run"
        )
    return Manifest(**content)


def _digest(content: Mapping[str, Any]) -> str:
    return hashed(json.dumps(content, sort_keys=True).encode())


def _hash_of(path: Path) -> str | None:
    return hashed(path.read_bytes()) if path.is_file() else None
