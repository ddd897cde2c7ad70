"""Each use of a seed has its own stream, so that changing one leaves the others as they were."""

from enum import IntEnum

import numpy as np

from aquifer._support.arguments import as_count


class Stream(IntEnum):
    """These numbers must never change, since stored experiments remake their synthetic data from
    them.
    """

    DATA = 0
    SAMPLER = 1
    PRIOR = 2
    EVIDENCE = 3
    FOLDS = 4
    NODES = 5
    SURROGATE = 6
    DECISIONS = 7


def as_seed(given: object) -> int:
    return as_count("seed", given, 0, 2**63 - 1)


def generator(seed: int, stream: Stream) -> np.random.Generator:
    return np.random.default_rng([as_seed(seed), int(stream)])
