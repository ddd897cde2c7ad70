"""An imaginary winding valley: 40 km by 2, with a fall of 400 m, and 8000 vertices in its outline.

Its walls are tight, except where the head of the valley and 24 side streams bring in unknown flows.
The 80 wells' heads are those of a truth from the prior, on a finer solver, with noise.
"""

import numpy as np
import shapely

import aquifer as aq

LENGTH, WIDTH, FALL = 40_000, 2000, 400
TRANSMISSIVITY = 1500
BANK = 4000  # Each bank has this many vertices.
STREAMS, WELLS, MODES = 24, 80, 100


def winding_valley(seed, noise=1.0):
    """Return the posterior for one such valley, in metres and days."""
    rng = np.random.default_rng([seed, 33])
    along = np.linspace(0, 1, BANK)

    def waves(numbers, size):
        return sum(size(k) * np.sin(np.pi * k * along + rng.uniform(0, 6)) for k in numbers)

    heading = waves((2, 3, 5), lambda k: 0.8 / np.sqrt(k))
    middle = LENGTH * np.cumsum(np.exp(1j * heading)) / BANK
    banks = [
        middle + side * 1j * np.exp(1j * heading) * WIDTH / 2 * (1 + wobble)
        for side in (1, -1)
        for wobble in [waves((5, 11, 23, 47, 101, 307), lambda k: 0.4 / k**0.75)]
    ]
    ring = np.r_[banks[0], banks[1][::-1]]
    outline = np.column_stack([ring.real, ring.imag]) + 100_000

    # The flow grows down the valley, from 0.4 of the outflow. That sets the size of the fall.
    outflow = TRANSMISSIVITY * WIDTH * FALL / LENGTH / 0.7
    boundaries = [
        aq.FixedHead(edges=[BANK - 1], head=1000, name="outlet"),
        aq.FixedFlux(
            edges=[2 * BANK - 1], flux=aq.LogNormal(0.4 * outflow / WIDTH, 1.5), name="upstream"
        ),
    ]
    for number, share in enumerate(np.linspace(0.04, 0.94, STREAMS), start=1):
        first = int(share * BANK) if number % 2 else int((2 - share) * BANK)
        mouth = np.abs(np.diff(ring[first : first + 31])).sum()
        flux = aq.LogNormal(0.6 * outflow / STREAMS / mouth, 2)
        edges = list(range(first, first + 30))
        boundaries.append(aq.FixedFlux(edges=edges, flux=flux, name=f"stream_{number}"))
    site = aq.Site(outline, boundaries, units={"length": "m", "time": "d"})

    places = rng.uniform(outline.min(axis=0), outline.max(axis=0), (200 * WELLS, 2))
    places = places[shapely.contains_xy(site.polygon.buffer(-100), *places.T)][:WELLS]
    field = aq.KarhunenLoeve(site, MODES, lengths=WIDTH, variance=0.5, mean=np.log(TRANSMISSIVITY))
    model = aq.Darcy(site, field, places)
    return aq.Posterior(
        model, aq.Gaussian(0, 1), aq.GaussianNoise(sd=noise), truth="prior", seed=seed
    )
