"""Sites as people draw them: lines and zones that cross, overlap, and just miss each other."""

import numpy as np
import shapely

import aquifer as aq


def blob(rng, centre, radius, count):
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.4, count)) / count
    radii = radius * (1 + 0.2 * np.sin(3 * angles + rng.uniform(0, 6)) + rng.normal(0, 0.01, count))
    return centre + (radii * [np.cos(angles), np.sin(angles)]).T


def random_site(seed):
    """The site and its zones. Every edge has the head x + 2 y, which nothing inside disturbs."""
    rng = np.random.default_rng(seed)
    outline = blob(rng, 0, 1, rng.choice([5, 12, 60]))
    polygon = shapely.Polygon(outline)
    heads = outline @ [1, 2]
    pairs = zip(heads, np.roll(heads, -1), strict=True)
    boundaries = [aq.FixedHead(edges=[n], head=list(ends)) for n, ends in enumerate(pairs)]

    def slipped(shape):
        slip = rng.choice([0, 0, 1e-12, 1e-7, 2e-5, 1e-4, 1e-3])
        return shapely.transform(shape, lambda xy: xy + rng.normal(0, slip, 2))

    tiles = shapely.voronoi_polygons(
        shapely.MultiPoint(rng.uniform(-0.5, 0.5, (4, 2))), extend_to=polygon
    )
    zones = [slipped(tile & polygon) for tile in shapely.get_parts(tiles)[: rng.integers(5)]]
    for _ in range(rng.integers(3)):
        size = rng.uniform(0.04, 0.3)
        zones.append(
            shapely.Polygon(blob(rng, rng.uniform(-0.5, 0.5, 2), size, rng.choice([4, 80])))
        )
    if rng.random() < 0.4:
        wall = shapely.LineString(rng.uniform(-0.7, 0.7, (3, 2)))
        zones.append(wall.buffer(rng.choice([5e-4, 5e-3, 0.02]), cap_style="flat"))

    lines = []
    for _ in range(rng.integers(4)):
        count = rng.choice([2, 4, 150])
        steps = np.exp(
            1j * np.cumsum(rng.normal(0, 2 / np.sqrt(count), count) + 0j) + 9j * rng.random()
        )
        start = rng.uniform(-0.4, 0.4, 2)
        if lines and rng.random() < 0.5:  # A tributary.
            start = shapely.get_coordinates(slipped(lines[0].interpolate(0.2)))[0]
        z = np.r_[0, np.cumsum(steps)] * 1.5 / count
        lines.append(shapely.LineString(start + np.c_[z.real, z.imag]))
    if zones and rng.random() < 0.3 and polygon.contains_properly(zones[-1]):  # Along its edge.
        edge = shapely.get_parts(zones[-1])[0].exterior
        lines.append(slipped(shapely.LineString(edge.coords[:3])))
    idle = [aq.FixedFlux(line=line, flux=0, name=f"line {n}") for n, line in enumerate(lines)]
    return aq.Site(outline, [*idle, *boundaries]), zones
