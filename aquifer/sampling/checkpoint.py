"""A checkpoint keeps the outcome of each costly part of a sampler's work, so none is done twice.

A sampler is a fixed function of its seed. To resume, it is simply run again, and each piece of work
that has a stored outcome returns that at once, leaving the generator as the work had left it.

A piece is an npz archive: arrays, and JSON that says how they fit together. It holds no pickle.
"""

import io
import json
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from aquifer._support.files import uninterrupted
from aquifer._support.solves.ledger import OutOfSolves, count_earlier, current_ledger, solves_left
from aquifer.base import InputError
from aquifer.sampling.adaptation import StepSize
from aquifer.sampling.kernels.ensemble import Ensemble
from aquifer.sampling.kernels.kernel import Info
from aquifer.sampling.laplace import Laplace
from aquifer.sampling.runner import Chain
from aquifer.sampling.surrogate.delayed_acceptance import Proposal
from aquifer.sampling.surrogate.emulator import Emulator, Frame
from aquifer.sampling.surrogate.mixture import Mixture
from aquifer.sampling.surrogate.training import Surrogate
from aquifer.sampling.target import ProposalBuffer, State

# Raise this with any change to what a piece holds, to a solver's results, or to when a run stops.
# A checkpoint of an earlier revision is not replayed. Only its finished draws are carried over.
REVISION = 6

# A piece may hold objects of these classes.
KINDS: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(Chain, State, ProposalBuffer, StepSize, Info, Ensemble, Laplace),
        *(Surrogate, Proposal, Mixture, Emulator, Frame),
    )
}

T = TypeVar("T")


class Pieces(Protocol):
    """This is a place where the pieces of a checkpoint are kept. A dictionary will do."""

    def get(self, name: str, /) -> bytes | None: ...

    def __setitem__(self, name: str, data: bytes, /) -> None: ...


class DamagedPieceError(InputError):
    """A piece could not be read. The arguments are its name, and what is wrong with it."""


@dataclass(frozen=True)
class Checkpoint:
    """This `Memo` serves a sampler that draws from `rng`. Its pieces' names start with `prefix`."""

    pieces: Pieces
    prefix: str
    rng: np.random.Generator

    def __call__(self, name: str, work: Callable[[], T]) -> T:
        # Work that ran out of solves is recorded too, under the number that it had.
        ledger, left = current_ledger(), solves_left()
        whole, ran_out = f"{self.prefix}-{name}.npz", f"{self.prefix}-{name}-out-of-{left:.0f}.npz"
        if left < np.inf and (data := self.pieces.get(ran_out)):
            self._replay(ran_out, data)
            raise OutOfSolves
        if (data := self.pieces.get(whole)) is not None:
            return self._replay(whole, data)
        before = ledger.spent
        try:
            outcome = work()
        except OutOfSolves:
            self._store(ran_out, None, ledger.spent - before)
            raise
        self._store(whole, outcome, ledger.spent - before)
        return outcome

    @property
    def _seeds(self) -> np.random.SeedSequence:
        return cast(np.random.SeedSequence, self.rng.bit_generator.seed_seq)

    def _store(self, name: str, outcome: Any, solves: int) -> None:
        with uninterrupted():
            self.pieces[name] = pack([outcome, self.rng, self._seeds.n_children_spawned, solves])
        if journal := current_ledger().services.journal:
            journal.forget_own()

    def _replay(self, name: str, data: bytes) -> Any:
        """Return a piece's outcome, and leave the generator and the ledger as its work did."""
        try:
            with uninterrupted():
                # An earlier release's choice of nodes has no count of solves.
                outcome, rng, spawned, *solves = unpack(data)
        except Exception as error:  # A damaged archive can raise almost anything.
            raise DamagedPieceError(name, str(error)) from None
        self.rng.bit_generator.state = rng.bit_generator.state
        self._seeds.spawn(max(spawned - self._seeds.n_children_spawned, 0))
        count_earlier(sum(solves))
        return outcome


def carried_name(revision: int) -> str:
    """Return the name of the piece that holds the draws made before this revision."""
    return f"before-revision-{revision}.npz"


def pack(value: Any) -> bytes:
    """Pack numbers, text, arrays, generators and the `KINDS`, in any lists, tuples and
    dictionaries.
    """
    arrays: list[np.ndarray] = []

    def plain(item: Any) -> Any:
        match item:
            case np.ndarray():
                arrays.append(item)
                return {"array": len(arrays)}
            case np.generic():
                return item.item()
            case np.random.Generator():
                return {"generator": item.bit_generator.state}
            case list():
                return [plain(each) for each in item]
            case tuple():
                return {"tuple": plain(list(item))}
            case dict():
                return {"dict": {key: plain(each) for key, each in item.items()}}
            case _ if type(item) in KINDS.values():
                attributes = {each.name: getattr(item, each.name) for each in fields(item)}
                return {type(item).__name__: plain(attributes)}
        return item

    outline = json.dumps(plain(value)).encode()
    buffer = io.BytesIO()
    np.savez(buffer, np.frombuffer(outline, np.uint8), *arrays)
    return buffer.getvalue()


def unpack(data: bytes) -> Any:
    """Return the value that was packed. The archive's checksums reveal any damage."""

    def rebuild(item: Any) -> Any:
        if not isinstance(item, dict):
            return [rebuild(each) for each in item] if isinstance(item, list) else item
        [(kind, content)] = item.items()
        match kind:
            case "array":
                return archive[f"arr_{content}"]
            case "generator":
                rng = np.random.default_rng(0)
                rng.bit_generator.state = content
                return rng
            case "tuple":
                return tuple(rebuild(content))
            case "dict":
                return {key: rebuild(each) for key, each in content.items()}
        return KINDS[kind](**rebuild(content))

    with np.lib.npyio.NpzFile(io.BytesIO(data), allow_pickle=False) as archive:
        return rebuild(json.loads(archive["arr_0"].tobytes()))
