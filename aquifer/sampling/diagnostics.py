"""The diagnostics say whether the chains can be trusted, and what to do if not."""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array
from aquifer.sampling import mixing
from aquifer.sampling.chains import Chains

# These are looser than the 1.01 and 400 of Vehtari et al. (2021), which short but good runs often
# miss.
HIGHEST_RHAT = 1.05
LOWEST_ESS = 200
LONGEST_STAY = 0.1  # A chain is sticking if it stays at one point for this share of its length.
MOST_DIVERGENCES = 0.005  # We warn if more than this share of the trajectories diverge.


@dataclass(frozen=True)
class Diagnostics:
    """This holds two checks of each unknown, with any warnings.

    `rhat` is the rank-normalised split R-hat, which is near 1 if the chains agree. `ess` is the
    bulk effective sample size: the number of independent draws that they are worth.
    """

    rhat: Array
    ess: Array
    warnings: list[str]

    @property
    def mixed(self) -> bool:
        """Tell whether the chains agree, and are long enough for their error bars to be trusted."""
        return bool(np.all((self.rhat <= HIGHEST_RHAT) & (self.ess >= LOWEST_ESS)))


def diagnose(chains: Chains, names: list[str]) -> Diagnostics:
    """Check the chains, whose coordinates are called `names`."""
    # One chain is compared with itself, half against half.
    count, length, dimension = chains.draws.shape
    compared = chains.draws
    if count == 1:
        compared = compared[:, : length // 2 * 2].reshape(2, -1, dimension)
    with np.errstate(all="ignore"):
        rhat, ess = mixing.rhat(compared), mixing.effective_size(compared)

    warnings = _sticking_warnings(chains.draws)
    if not np.all(rhat <= HIGHEST_RHAT):
        worst = int(np.argmax(rhat))
        warnings.append(
            f"The chains have not mixed: R-hat is {rhat[worst]:.3f} for {names[worst]}, and should "
            f"be below {HIGHEST_RHAT}. The means may be off by more than their standard errors. "
            "Raise sampler.warmup and sampler.draws; or if they sit on different peaks, use the "
            'sampler "smc".'
        )
    if not np.all(ess >= LOWEST_ESS):
        worst = int(np.argmin(ess))
        warnings.append(
            f"The draws of {names[worst]} are worth only {ess[worst]:.0f} independent ones; with "
            f"fewer than {LOWEST_ESS} the standard errors are unreliable. Raise sampler.draws."
        )
    if chains.failures:
        warnings.append(
            f"{chains.failures} of {chains.evaluations} solves, warm-up included, failed or were "
            "not finite, and those proposals were rejected. If the posterior has mass there, the "
            "estimates miss it. Narrow the prior, and declare any bounds of your own prior. For "
            "a Darcy model, more solver.nodes may also help."
        )
    if chains.divergences > MOST_DIVERGENCES * count * length:
        warnings.append(
            f"{chains.divergences} trajectories diverged, so the chains may be missing a sharply "
            'curved part of the posterior. Compare with sampler.kind = "mala". If a prior has a '
            "scale that is itself unknown, as a horseshoe has, rewrite it as docs/priors.md shows."
        )
    return Diagnostics(rhat, ess, warnings)


def _sticking_warnings(draws: Array) -> list[str]:
    length = draws.shape[1]
    warnings = []
    for index, chain in enumerate(draws):
        moves = np.flatnonzero(np.any(np.diff(chain, axis=0) != 0, axis=1))
        stay = int(np.diff([-1, *moves, length - 1]).max())
        if stay == length:
            warnings.append(
                f"Chain {index} is stuck: it never moved. Do not use these estimates. "
                "Raise sampler.warmup, or try another sampler.kind."
            )
        elif stay > max(LONGEST_STAY * length, 50):
            warnings.append(
                f"Chain {index} stayed at one point for {stay} of its {length} draws, which can "
                "bias the means. Raise sampler.draws, or try another sampler.kind."
            )
    return warnings
