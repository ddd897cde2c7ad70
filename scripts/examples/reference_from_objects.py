"""The reference problem, built from objects. Its draws are those of `aquifer run`."""

import aquifer as aq

site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[0, 2], head=[0, 1])])
model = aq.Darcy(site, aq.Fourier(site, dimension=2))
posterior = aq.Posterior(model, aq.Uniform(-10, 10), aq.GaussianNoise(sd=0.1), truth=[1, 1])

if __name__ == "__main__":
    print(aq.sample(posterior))
