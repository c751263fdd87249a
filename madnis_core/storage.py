"""Saved generators: a NumPy .npz archive with a JSON header, and no pickle (docs/production.md)."""

from __future__ import annotations

import dataclasses
import errno
import json
import math
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from madnis_plugin.standalone.files import replacing
from numpy.lib import format as npy

from .history import Trained, TrainingHistory
from .model.generator import Generator
from .model.networks import ChannelWeights, Flows, aligned_zeros
from .settings import Settings

FORMAT, VERSION = "mg5-madnis generator", 1
MOST_BYTES = 2**30
_NOT_DAMAGE = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.ENOMEM)


class StorageError(ValueError):
    """A file is not a generator that this release can read."""


@dataclass
class Saved(Trained):
    """A generator, its history, and what its owner noted about the integrand."""

    about: dict[str, Any]


def save(path: Path, saved: Saved) -> None:
    g = saved.generator
    weights = g.weights
    header = {
        "format": FORMAT,
        "version": VERSION,
        "dims": g.dims,
        "guard": g.guard,
        "network": dataclasses.asdict(weights.settings),
        "history": saved.history.to_json(),
        "about": saved.about,
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        **{name: getattr(g, name) for name in ("groups", "member_odds", "choice_odds", "grid")},
        "effort": g.trial_shares,
        **{name: getattr(weights, name) for name in ("shift", "scale", "active")},
        "cwnet": weights.parameters,
        "masks": g.flows and g.flows.masks,
        "flows": g.flows and g.flows.parameters,
    }
    with replacing(path) as file:
        np.savez(file, **{name: array for name, array in arrays.items() if array is not None})


def _check_sizes(path: Path) -> None:
    """Refuse false sizes, as NumPy allocates whatever an array's header claims."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MOST_BYTES:
            raise StorageError(f"{path} holds {size:,} bytes, and the limit is {MOST_BYTES:,}")
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                is_first = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
            if math.prod(shape) * dtype.itemsize > member.file_size:
                raise ValueError(f"{member.filename} is shorter than its header says")


def load(path: Path) -> Saved:
    """Read a generator. A lack of memory or an error of the disk is not reported as damage."""
    try:
        _check_sizes(path)
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] != FORMAT:
            raise ValueError("another format")
        if header["version"] > VERSION:
            raise StorageError(f"{path} has format version {header['version']}: upgrade mg5-madnis")
        history = TrainingHistory.from_json(header["history"])
        return Saved(_generator(header, arrays), history, header["about"])
    except StorageError:
        raise
    except FileNotFoundError:
        raise StorageError(f"{path} does not exist") from None
    except (
        OSError, ValueError, KeyError, TypeError, EOFError, IndexError, RuntimeError,
        zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        if isinstance(error, OSError) and error.errno in _NOT_DAMAGE:
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise StorageError(f"{path} is damaged or is not a saved generator ({error})") from None


def _generator(header: dict[str, Any], arrays: dict[str, Any]) -> Generator:
    """Build the generator, and check every size, as the kernel trusts them."""

    def take(name: str, dtype: type, *shape: int) -> Any:
        array = arrays[name]
        fits = array.ndim == len(shape) and all(
            want in (-1, have) for want, have in zip(shape, array.shape, strict=True)
        )
        if not (fits and array.dtype == dtype and np.isfinite(array).all()):
            raise ValueError(f"bad array '{name}'")
        copy = aligned_zeros(*array.shape) if dtype is np.float32 else np.empty(array.shape, dtype)
        copy[:] = array
        return copy

    network = Settings().changed(header["network"]).network
    dims = int(header["dims"])
    groups = take("groups", np.int32, -1)
    shift = take("shift", np.float32, -1)
    channels = len(groups)
    n_groups = int(groups[-1]) + 1
    if groups[0] or not set(np.diff(groups)) <= {0, 1} or not 0 <= header["guard"] < 1:
        raise ValueError("bad groups or guard")
    scale = take("scale", np.float32, len(shift))
    active = take("active", np.float32, channels)
    generator = Generator(
        dims=dims,
        groups=groups,
        weights=ChannelWeights(network, shift, scale, active),
        member_odds=take("member_odds", np.float64, channels),
        choice_odds=take("choice_odds", np.float64, channels, -1),
        trial_shares=take("effort", np.float64, n_groups),
        guard=header["guard"],
    )
    if not math.isclose(generator.member_odds.sum(), n_groups) or generator.choice_odds.min() <= 0:
        raise ValueError("bad odds")
    if "grid" in arrays:
        generator.grid = take("grid", np.float64, n_groups, dims, -1)
        if arrays["grid"].shape[2] < 2:
            raise ValueError("bad array 'grid'")
    if "cwnet" in arrays:
        generator.weights.parameters = take("cwnet", np.float32, 1, generator.weights.net.size)
    if "flows" in arrays:
        flows = Flows(network, take("masks", np.uint8, -1, dims), aligned_zeros(0))
        if flows.masks.max() > 1:
            raise ValueError("bad array 'masks'")
        flows.parameters = take("flows", np.float32, n_groups, flows.size)
        generator.flows = flows
    return generator
