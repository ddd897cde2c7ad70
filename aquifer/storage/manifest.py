"""A manifest says what a checkpoint was made from, so that it is only continued on the
same inputs.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from aquifer._support.files import sha256, write_bytes, write_text
from aquifer._support.solves.expected import expecting
from aquifer.base import InputError
from aquifer.forward.model import OWN
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.checkpoint import REVISION
from aquifer.storage.earlier import is_same_posterior, todays_settings
from aquifer.storage.formats import CHECKPOINT, EXPERIMENT, MANIFEST, SUMMARY
from aquifer.storage.provenance import Origin

FORMAT = 1  # This is the version of the manifest itself.


@dataclass(frozen=True)
class Manifest:
    """This holds the contents of ``checkpoint/run.json``.

    Attributes
    ----------
    settings
        The settings, as they were given.
    files
        For each file's name: where it was, the name of its copy, and its hash.
    probe
        A theta, and the log density there. It reveals a change in anything that has no hash.
    overwrite
        Whether a result in the folder may be replaced.
    nodes
        The solver's nodes, for the draws that are being lengthened.
    saved
        Once the run has finished, the hashes of the inputs that its result holds.
    method
        The name of the solver's method. It is None in a checkpoint of the first release.
    chooses_nodes
        Whether the run chose its own nodes.
    revision
        The `REVISION` of the checkpoint's pieces.
    kernel
        The hash of the user's own kernel, if it was given as an object.
    """

    settings: dict[str, Any]
    files: dict[str, list[str]]
    probe: tuple[list[float], float]
    overwrite: bool
    nodes: int | None = None
    saved: dict[str, str] = field(default_factory=dict)
    method: str | None = None
    chooses_nodes: bool = False
    revision: int = 0
    kernel: str | None = None

    def write(self, folder: Path) -> None:
        content = vars(self)
        stored = {"checkpoint_format": FORMAT, "hash": _digest(content), **content}
        write_text(folder / CHECKPOINT / MANIFEST, json.dumps(stored, indent=2) + "\n")

    def read_files(self, folder: Path, *, use_copies: bool) -> dict[str, bytes]:
        """Return the inputs as they were. An original may be gone, but may not differ."""
        files = {}
        watched = {folder / name: digest for name, digest in self.saved.items()}
        for name, (origin, copy, digest) in self.files.items():
            kept = [p for p in (folder / CHECKPOINT / copy, Path(origin)) if _hash_of(p) == digest]
            if not kept:
                raise InputError(
                    f"{folder / CHECKPOINT / copy} is missing or damaged; put back {origin} as it "
                    "was when the run began"
                )
            files[name] = kept[0].read_bytes()
            watched[Path(origin)] = digest
        for path, digest in watched.items():
            if not use_copies and _hash_of(path) not in (None, digest):
                raise InputError(
                    f"{path} has changed since the run began, so the draws do not belong to it. "
                    "Start a new run; or, to go on with the inputs as they were, add --use-copies "
                    "(use_copies=True in Python)"
                )
        return files

    def check(self, posterior: Posterior, kernel: str | None) -> None:
        """Refuse another kernel, or a posterior whose log density at the probe has changed."""
        if kernel != self.kernel:
            raise InputError(
                "your kernel has changed since the run began, so the draws so far are not its own. "
                "Put it back as it was, or start a new run (overwrite=True in Python)"
            )
        theta, before = np.array(self.probe[0]), self.probe[1]
        now = _probe(posterior, theta) if len(theta) == posterior.dimension else np.nan
        is_same = bool(np.isclose(now, before, 1e-7, 1e-6))
        if self.revision < REVISION and self.method != OWN:
            is_same = is_same_posterior(before, now)
        if not is_same:
            raise InputError(
                "the posterior has changed since the run began: one of your own functions, or "
                "something that it reads, is not as it was. Put that back, or start a new run. If "
                "aquifer has been upgraded, it may now read rightly a file that was misread then"
            )


def new_manifest(origin: Origin, posterior: Posterior, folder: Path, overwrite: bool) -> Manifest:
    """Copy the inputs into the checkpoint, and list them."""
    files = {}
    for number, (name, data) in enumerate(origin.files.items(), start=1):
        copy = f"inputs/{number}-{Path(name).name}"
        write_bytes(folder / CHECKPOINT / copy, data)
        # A pipe cannot be read twice.
        original = Path(name) if Path(name).is_file() else folder / CHECKPOINT / copy
        files[name] = [str(original.absolute()), copy, sha256(data)]
    manifest = Manifest(origin.settings, files, ([], 0.0), overwrite)
    return of_this_release(manifest, posterior)


def of_this_release(manifest: Manifest, posterior: Posterior) -> Manifest:
    """Record today's revision, and the log density that today's solver gives at a typical theta."""
    theta = np.median(posterior.joint_prior.draw(np.random.default_rng(0), 9), axis=0)
    return replace(
        manifest,
        probe=(theta.tolist(), _probe(posterior, theta)),
        method=posterior.forward.resolution.method,
        revision=REVISION,
    )


def _probe(posterior: Posterior, theta: np.ndarray) -> float:
    with expecting(solves=1):
        return posterior.target.value(theta)


def read_manifest(folder: Path) -> Manifest:
    path = folder / CHECKPOINT / MANIFEST
    if not path.is_file():
        remedy = "start the run or study again"
        if (folder / SUMMARY).is_file():
            remedy = (
                f"for more draws, start anew: aquifer run {folder / EXPERIMENT} "
                "--set sampler.draws=..."
            )
        raise InputError(f"{folder} holds no checkpoint to resume; {remedy}")
    try:
        content = json.loads(path.read_bytes())
        version, digest = content.pop("checkpoint_format"), content.pop("hash")
    except (ValueError, KeyError, TypeError, AttributeError):
        version = FORMAT
        digest = ""
        content = {}
    if version != FORMAT or content.get("revision", 0) > REVISION:
        raise InputError(f"{path} is from a later release of aquifer; use that, or start a new run")
    if digest != _digest(content):
        raise InputError(
            f"{path} is damaged or has been changed, so the run cannot be resumed. Nothing was "
            "removed. Put that file back, or start a new run"
        )
    manifest = Manifest(**content)
    return replace(manifest, settings=todays_settings(manifest.settings, manifest.revision))


def _digest(content: Mapping[str, Any]) -> str:
    return sha256(json.dumps(content, sort_keys=True).encode())


def _hash_of(path: Path) -> str | None:
    return sha256(path.read_bytes()) if path.is_file() else None
