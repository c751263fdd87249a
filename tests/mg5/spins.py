"""The angles and masses of two decays, for samples too large to be read event by event."""

import gzip
import re
from dataclasses import dataclass

import numpy as np

CODE, STATUS, MOTHER, MOMENTUM = 0, 1, 2, [9, 6, 7, 8]
_PARTICLE = re.compile(rb"(?m)^ *-?\d+ +(?:-1|1|2)(?: +-?\d+){4}(?: +\S+){7} *$")


def mass(p):
    return np.sqrt(np.maximum(p[:, 0] ** 2 - (p[:, 1:] ** 2).sum(axis=1), 0))


def at_rest(p, frame):
    size = mass(frame)
    energy = (p[:, 0] * frame[:, 0] - (p[:, 1:] * frame[:, 1:]).sum(axis=1)) / size
    shift = (p[:, 0] + energy) / (frame[:, 0] + size)
    return np.column_stack([energy, p[:, 1:] - shift[:, None] * frame[:, 1:]])


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def dot(a, b):
    return (a * b).sum(axis=1)


def lines_of(path):
    """Return the lines of all particles of a file, as numbers."""
    text = gzip.decompress(path.read_bytes()).partition(b"</init>")[2]
    return np.array(b" ".join(_PARTICLE.findall(text)).split(), float).reshape(-1, 13)


@dataclass
class Pair:
    """The momenta of two parents, and of the product that shows the spin of each."""

    parents: list
    products: list

    @classmethod
    def read(cls, path, first, second):
        """Each event must have one outgoing particle of either PDG code, from a resonance."""
        rows = lines_of(path)
        starts = np.flatnonzero(rows[:, STATUS] == -1)[::2]
        parents, products = [], []
        for code in (first, second):
            lines = np.flatnonzero((rows[:, CODE] == code) & (rows[:, STATUS] == 1))
            products.append(rows[lines][:, MOMENTUM])
            assert len(lines) == len(starts)
            for _ in range(2):
                mothers = starts + rows[lines, MOTHER].astype(int) - 1
                lines = np.where(rows[mothers, STATUS] == 2, mothers, lines)
            parents.append(rows[lines][:, MOMENTUM])
        return cls(parents, products)

    def directions(self):
        """Return each product's direction in its parent's rest frame, along k, r and n.

        In the pair's rest frame, the first parent flies along k, and n is normal to k and the beam.
        """
        total = self.parents[0] + self.parents[1]
        parents = [at_rest(p, total) for p in self.parents]
        k = unit(parents[0][:, 1:])
        n = unit(np.cross([0, 0, 1], k)) * np.sign(k[:, 2:])
        found = (
            unit(at_rest(at_rest(q, total), p)[:, 1:])
            for p, q in zip(parents, self.products, strict=True)
        )
        return [np.column_stack([dot(d, axis) for axis in (k, np.cross(n, k), n)]) for d in found]

    def angles(self, is_correlated=True):
        """Name the moments of both directions up to the second, with a value for each event.

        Without `is_correlated`, each second decay is that of another event: a planted bias.
        """
        a, b = self.directions()
        b = b if is_correlated else np.roll(b, 1, axis=0)
        found = {"a b": dot(a, b), "(a b)²": dot(a, b) ** 2}
        for i, axis in enumerate("krn"):
            found |= {f"a{axis}": a[:, i], f"b{axis}": b[:, i]}
            found |= {f"a{axis}²": a[:, i] ** 2, f"b{axis}²": b[:, i] ** 2}
            found |= {f"a{axis} b{other}": a[:, i] * b[:, j] for j, other in enumerate("krn")}
            found[f"(a{axis} b{axis})²"] = (a[:, i] * b[:, i]) ** 2
        return found

    def shapes(self, poles):
        """Name what shows the masses and the reshuffling. `poles` has each mass and width."""
        found = {"pair's mass": np.log(mass(self.parents[0] + self.parents[1]))}
        for name, p, q, (pole, width) in zip("ab", self.parents, self.products, poles, strict=True):
            widths = (mass(p) - pole) / width
            found |= {f"{name}: mass": widths, f"{name}: peak": np.abs(widths) < 0.5}
            found |= {f"{name}: low tail": widths < -5, f"{name}: high tail": widths > 5}
            found[f"{name}: pT"] = np.log(np.hypot(p[:, 1], p[:, 2]))
            found[f"{name}: product's pT"] = np.log(np.hypot(q[:, 1], q[:, 2]))
            found[f"{name}: product's energy"] = at_rest(q, p)[:, 0]
        return found


def pulls(ours, theirs):
    """Compare the means of the same named values in two samples, in units of their error."""
    return {
        name: float((a.mean() - b.mean()) / np.sqrt(a.var() / len(a) + b.var() / len(b)))
        for name, a, b in ((name, ours[name], theirs[name]) for name in ours)
    }


def largest(found):
    return max(map(abs, found.values()))
