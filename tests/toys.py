"""Integrands with known integrals."""

from types import SimpleNamespace

import numpy as np


class Peaks:
    """Three tilted Gaussians of integral 1, 0.5 and 0.002. The first two channels are mirror
    images and share a group. With `exclusive`, only the last channel reaches the small peak.

    Half of the points take a discrete choice worth three times the other.
    """

    dims, n_features, work, exact = 2, 2, 1.0, 2.502
    groups = np.array([0, 0, 1, 2], np.int32)
    reach = np.ones((4, 2), bool)
    centres = np.array([[0.25, 0.3], [0.75, 0.3], [0.5, 0.7], [0.5, 0.93]])
    sizes = np.array([1, 1, 0.5, 0.002])

    def __init__(self, exclusive=False):
        self.exclusive, self.calls = exclusive, 0

    def parts(self, x):
        d = x[:, None] - self.centres
        along, across = (d[..., 0] + d[..., 1]) / 2**0.5, (d[..., 0] - d[..., 1]) / 2**0.5
        wide, narrow = np.array([[0.05, 0.02, 0.04, 0.012], [0.02, 0.05, 0.02, 0.012]])
        return (
            self.sizes
            * np.exp(-((along / wide) ** 2 + (across / narrow) ** 2) / 2)
            / (2 * np.pi * wide * narrow)
        )

    def __call__(self, unit, channel, seed, odds):
        self.calls += len(unit)
        x = unit.copy()
        x[channel == 1, 0] = 1 - x[channel == 1, 0]
        parts = self.parts(x)
        prior = (parts + 1e-6) / (parts + 1e-6).sum(axis=1, keepdims=True)
        if self.exclusive:
            prior[x[:, 1] > 0.88, :3] = 0
        second = odds[channel, 1] / odds[channel].sum(axis=1)
        choice = (seed / 2.0**64 < second).astype(np.int32)
        value = parts.sum(axis=1) * np.where(choice, 0.75 / second, 0.25 / (1 - second))
        features = x.astype(np.float32)
        return SimpleNamespace(
            value=value, prior=prior.astype(np.float32), features=features, choice=choice
        )


class Slope:
    """1 + x, of integral 1.5, shared equally by two groups that are alike."""

    dims, n_features, work = 2, 2, 1.0
    groups, reach = np.array([0, 1], np.int32), np.ones((2, 1), bool)

    def __call__(self, unit, channel, seed, odds):
        return SimpleNamespace(
            value=1 + unit[:, 0],
            prior=np.full((len(unit), 2), 0.5, np.float32),
            features=unit.astype(np.float32),
            choice=np.zeros(len(unit), np.int32),
        )


def collapse(flows, group):
    """Put all of a flow's points into one corner of the cube."""
    for _, subnet, own in flows.blocks(flows.parameters[group]):
        matrix, bias = list(subnet.layers(own))[-1]
        matrix[:], bins = 0, flows.settings.bins
        bias.reshape(-1, 3 * bins + 1)[:, [0, bins]] = -8, 12
