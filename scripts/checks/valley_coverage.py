"""How often the 90% intervals of data/valley.toml cover the truth, over valleys from its prior.

Within one valley the points of a map hit or miss together, so the error of the coverage is taken
from its scatter between valleys.
"""

import argparse
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import aquifer
from aquifer.config.settings import parse_override

EXPERIMENT = Path(__file__).parents[2] / "data/valley.toml"


def covered(seed, overrides):
    """For one valley, the share of each kind of quantity that is covered; and whether it warned."""
    result = aquifer.load(EXPERIMENT, overrides={**overrides, "seed": seed}).run(workers=1)
    maps, shares = result.data["maps"].to_dataset(), {}
    for name in ("log_kappa", "head"):
        lower, truth, upper = (maps[f"{name}_{end}"].values for end in ("lower", "true", "upper"))
        shares[f"map of {name}"] = np.mean(
            ((lower <= truth) & (truth <= upper))[np.isfinite(truth)]
        )
    rows = {
        "theta": result.estimates.values(),
        "river's discharge": [result.predictions["discharge"]["river"]],
        "lift": result.predictions["function"].values(),
    }
    for name, each in rows.items():
        shares[name] = np.mean([row["lower"] <= row["truth"] <= row["upper"] for row in each])
    return shares | {"(runs with a warning)": bool(result.warnings)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    arguments = parser.parse_args()
    overrides = dict(map(parse_override, arguments.set))
    found = Parallel(-1)(delayed(covered)(seed, overrides) for seed in range(arguments.repeats))
    for name in found[0]:
        shares = [each[name] for each in found]
        print(
            f"{name:24} {np.mean(shares):.1%} ± {np.std(shares, ddof=1) / len(shares) ** 0.5:.1%}"
        )
