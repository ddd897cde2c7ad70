import io
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from aquifer.sampling import segments
from aquifer.sampling.chains import Job
from aquifer.sampling.checkpoint import Checkpoint, DamagedPieceError, pack, unpack
from aquifer.sampling.samplers.choice import SAMPLERS
from aquifer.sampling.samplers.langevin import FullyWarmedMala
from aquifer.sampling.target import Evaluation, State, Target


class Cut(Exception):
    pass


class Fragile(dict):
    """Pieces whose writer is cut off after each one."""

    def __setitem__(self, name, data):
        super().__setitem__(name, data)
        raise Cut


def sample(kind, pieces, draws=40, *, calls=None):
    def evaluate(x):
        (calls if calls is not None else []).append(x)
        value = -x @ x / 2 - x[0] ** 4
        return Evaluation(value, np.array([value]), lambda: -x - [4 * x[0] ** 3, 0])

    box = np.full(2, 5.0)
    target = Target(evaluate, -box, box, lambda rng, count: rng.uniform(-5, 5, (count, 2)))
    job = Job(rng := np.random.default_rng(3), lambda *arguments: list(map(*arguments)))
    if pieces is not None:
        job = replace(job, memo=Checkpoint(pieces, "test", rng))
    chains = kind(warmup=40).warm_up(target, 2, job)(draws)
    if chains.tuned:  # Its density is a function, which equals only itself.
        chains = replace(chains, tuned=chains.tuned.size)
    return asdict(chains) | {"next": [rng.random(), rng.spawn(1)[0].random()]}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*list(SAMPLERS.values())[:6], FullyWarmedMala])
def test_cuts_and_other_segments_change_no_bit_and_repeat_no_solve(kind, monkeypatch):
    needed, spent, pieces = [], [], Fragile()
    whole = sample(kind, None, calls=needed)
    monkeypatch.setattr(segments, "LONGEST_SEGMENT", 7)
    while True:
        try:
            resumed = sample(kind, pieces, calls=spent)
            break
        except Cut:
            continue
    np.testing.assert_equal(resumed, whole)
    assert len(pieces) > 6 and len(spent) == len(needed)


@pytest.mark.parametrize("kind", [SAMPLERS["mala"], SAMPLERS["emcee"]])
def test_one_checkpoint_serves_shorter_and_longer_runs(kind):
    sample(kind, pieces := {}, 40)
    for draws in (23, 61):
        np.testing.assert_equal(sample(kind, pieces, draws), sample(kind, None, draws))


@given(st.integers(0, 10**6))
def test_a_damaged_piece_is_never_misread(seed):
    rng, value = np.random.default_rng(seed), State(np.arange(3.0), -np.inf, np.ones(3))
    Checkpoint(pieces := {}, "a", np.random.default_rng(0))("b", lambda: value)
    data = bytearray(pieces["a-b.npz"])
    at = rng.integers(len(data))
    data[at] ^= 1 << rng.integers(8)
    pieces["a-b.npz"] = bytes(data[:at] if seed % 2 else data)
    try:
        found = Checkpoint(pieces, "a", rng)("b", None)
    except DamagedPieceError:
        return
    np.testing.assert_equal(asdict(found), asdict(value))  # The bit was in a time stamp, say.


def test_a_piece_cannot_smuggle_a_pickle():
    with np.load(io.BytesIO(pack(np.ones(1)))) as archive:
        np.savez(buffer := io.BytesIO(), archive["arr_0"], np.array([print]))
    with pytest.raises(ValueError, match="allow_pickle"):
        unpack(buffer.getvalue())
