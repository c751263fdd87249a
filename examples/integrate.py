"""Two narrow peaks, each with its own channel. Needs no MG5."""

import numpy as np

from madnis_core import Integrator

CENTRES = np.array([[0.3, 0.3, 0.3], [0.7, 0.6, 0.8]])


def peaks(x):
    """Two unit Gaussians, shape (n, 2)."""
    distances = ((x[:, None] - CENTRES) ** 2).sum(axis=2)
    return np.exp(-distances / (2 * 0.04**2)) / (2 * np.pi * 0.04**2) ** 1.5


integrator = Integrator(lambda x: peaks(x).sum(axis=1), dims=3, mappings=2, prior=peaks, seed=1)
print(integrator.train().integrate(100_000))
print(integrator.unweight(5).points)
