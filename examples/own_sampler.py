"""python own_sampler.py PROC_DIR: plain Monte Carlo on MadEvent's matrix elements."""

import sys

import numpy as np

from fortran_bridge import open_process

rng, n = np.random.default_rng(1), 20_000
total = variance = 0.0
for process in open_process(sys.argv[1]).values():
    for channel in range(len(process.groups)):
        points = process(rng.random((n, process.dims)), channel, rng.integers(2**63, size=n))
        weight = points.value * points.prior[:, channel]
        total, variance = total + weight.mean(), variance + weight.var() / n
print(f"{total:.5g} +- {variance**0.5:.2g} pb")
