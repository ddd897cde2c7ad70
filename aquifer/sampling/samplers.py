"""The table of samplers."""

from collections.abc import Callable

import numpy as np

from aquifer.sampling.chains import Chains, Plan, Progress
from aquifer.sampling.ensemble import run_emcee
from aquifer.sampling.langevin import run_mala
from aquifer.sampling.target import Target
from aquifer.sampling.workers import Map

Sampler = Callable[[Target, Plan, np.random.Generator, Map, Progress], Chains]

SAMPLERS: dict[str, Sampler] = {"mala": run_mala, "emcee": run_emcee}
