"""Read large event files quickly."""

import gzip
import re

import numpy as np


def event_texts(path):
    return re.findall(rb"(?s)<event>.*?</event>", gzip.decompress(path.read_bytes()))


def pair_masses(path, code):
    """The mass of the outgoing particle `code` and its antiparticle, in each event."""
    rows = re.findall(rb"\n +-?%d +1 (.*)" % code, gzip.decompress(path.read_bytes()))
    pairs = np.loadtxt(rows, usecols=(4, 5, 6, 7)).reshape(-1, 2, 4).sum(axis=1)
    return np.sqrt(pairs[:, 3] ** 2 - (pairs[:, :3] ** 2).sum(axis=1))
