"""The valley, built from objects. Its draws are those of `aquifer run data/valley.toml`."""

from pathlib import Path

import pandas as pd
import shapely

import aquifer as aq

outline = shapely.from_geojson(Path("data/valley.geojson").read_text())
bank = [(500001, 4800000), (505999, 4800600)]
river = aq.River(region=bank, head=[102, 99], conductance=aq.LogNormal(2, factor=2), name="river")
upstream = aq.FixedFlux(edges=[49], flux=0.4, name="upstream")
pumps = {"x": [503100, 501000, 505100], "y": [4801900, 4801200, 4801600]}
pumps |= {"rate": [-1500, -700, -900], "name": ["town", "farm", "mill"]}
site = aq.Site(outline, [river, upstream], wells=pumps, recharge=aq.LogNormal(5e-4, factor=1.5))
field = aq.KarhunenLoeve(site, 16, lengths=2000, variance=0.5, mean=aq.Gaussian(6.2, 0.5))
model = aq.Darcy(site, field, pd.read_csv("data/valley_wells.csv"), discharges=["river"])
noise = [aq.GaussianNoise(sd=aq.LogNormal(0.1, factor=1.5)), aq.GaussianNoise(sd=500)]
posterior = aq.Posterior(model, aq.Gaussian(0, 1), noise, truth="prior")

if __name__ == "__main__":
    print(aq.sample(posterior))
