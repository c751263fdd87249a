"""Every setting, written once. Defaults are the paper's; the run card's switches come from here."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


class SettingError(ValueError):
    """A setting is unknown, or its value is out of range."""


def setting(default: T, text: str, *allowed: object) -> T:
    """Declare a documented field. `allowed` is a number's two limits, or a string's values."""
    return field(default=default, metadata={"help": text, "allowed": allowed})


@dataclass(frozen=True)
class Network:
    """Flows and channel weights"""

    flow: bool = setting(True, "Train a flow per group; if false, VEGAS alone adapts")
    blocks: int = setting(0, "Coupling blocks; 0 for 2 ceil(log2 D)", 0, 64)
    permutations: str = setting(
        "logarithmic", "How blocks split the dimensions", "logarithmic", "random"
    )
    transformation: str = setting(
        "rational_quadratic", "The spline of a coupling block", "rational_quadratic"
    )
    bins: int = setting(10, "Bins per spline", 2, 64)
    subnet_nodes: int = setting(32, "Hidden nodes of a block's subnet", 1, 512)
    subnet_depth: int = setting(3, "Linear layers of a block's subnet", 1, 8)
    learn_weights: bool = setting(True, "Learn a correction to the prior channel weights")
    cwnet_nodes: int = setting(64, "Hidden nodes of the channel-weight network", 1, 1024)
    cwnet_depth: int = setting(3, "Linear layers of the channel-weight network", 1, 8)
    cwnet_limit: float = setting(4.0, "Bound on the log of the learned correction", 0.1, 15.0)
    activation: str = setting("leaky_relu", "Activation of all networks", "leaky_relu", "relu")


@dataclass(frozen=True)
class Vegas:
    """VEGAS"""

    vegas_init: str = setting(
        "merge",
        "How flows start: from VEGAS with merged bins, on top of its grid, or flat",
        *("merge", "grid", "off"),
    )
    vegas_iterations: int = setting(7, "VEGAS iterations", 1, 100)
    vegas_bins: int = setting(64, "VEGAS bins per dimension", 2, 4096)
    vegas_points: int = setting(20_000, "Points per iteration and group", 16, 10**7)
    vegas_damping: float = setting(0.7, "The damping exponent alpha", 0.0, 2.0)


@dataclass(frozen=True)
class Training:
    """Training"""

    batches: int = setting(
        88_000, "Weight updates; 0 to stop when training no longer pays", 0, 10**8
    )
    batch_size: int = setting(0, "Points per batch; 0 for min(200 channels^0.8, 10000)", 0, 10**6)
    loss: str = setting("madnis", "The loss", "madnis", "variance", "tail")
    loss_per: str = setting("group", "What one term of the loss covers", "group", "channel")
    tail_power: float = setting(4.0, "The moment that the tail loss ends on", 1.1, 8.0)
    optimizer: str = setting("adam", "The optimiser", "adam", "rmsprop")
    learning_rate: float = setting(1e-3, "Learning rate at the start", 1e-7, 1e3)
    final_learning_rate: float = setting(1e-4, "Learning rate at the end", 1e-8, 1e3)
    lr_schedule: str = setting("inverse", "How the rate falls", "inverse", "cosine", "constant")
    control_variate: bool = setting(False, "Subtract the flow gradient's known zero mean")
    guard: float = setting(0.0, "Share of points that bypass the flow, against holes", 0.0, 0.9)
    learn_choices: bool = setting(
        False,
        "Learn how often to take each channel of a group and each subprocess, mirror and helicity",
    )
    stratified: bool = setting(True, "Give more training points to groups of larger variance")
    uniform_share: float = setting(0.1, "Share of a batch that is spread evenly", 0.001, 1.0)
    warmup: int = setting(1000, "Batches before stratification; at most a tenth of all", 0, 10**8)
    window: int = setting(1000, "Batches in the running means; at most a tenth of all", 1, 10**8)
    drop_cutoff: float = setting(
        1e-3, "Share of the integral in groups dropped at a time", 0.0, 1.0
    )
    drop_spare: float = setting(
        0.0, "Keep a group where the others have less channel weight than this", 0.0, 1.0
    )
    buffer_gain: int = setting(5, "R: weight updates per batch of new points", 1, 100)
    buffer_size: int = setting(1000, "Batches in the buffer", 1, 10**6)
    buffer_weights: int = setting(75, "Channel weights that the buffer keeps per point", 1, 10**4)
    buffer_share: float = setting(
        0.1, "The buffer keeps at most this share of all new batches", 1e-3, 1.0
    )
    weight_decay: float = setting(
        0.0, "Over a training, the parameters decay by e to this power", 0.0, 10.0
    )
    tempering: float = setting(
        0.0, "The loss divides each weight by this power of its density, to favour tails", 0.0, 0.9
    )


@dataclass(frozen=True)
class Settings:
    """All that fixes a training. Names are unique across the sections.

    >>> Settings().changed({"batches": "1d3", "flow": ".FALSE."}).training.batches
    1000
    """

    network: Network = field(default_factory=Network)
    vegas: Vegas = field(default_factory=Vegas)
    training: Training = field(default_factory=Training)

    def changed(self, values: Mapping[str, object]) -> Settings:
        """Return a copy with `values`, which may be written as on a Fortran card."""
        sections = dict(vars(self))
        for name, value in values.items():
            section, spec = _find(name)
            sections[section] = dataclasses.replace(sections[section], **{name: parse(spec, value)})
        return Settings(**sections)

    def flat(self) -> dict[str, Any]:
        return {k: v for section in vars(self).values() for k, v in vars(section).items()}


def specs() -> Iterator[tuple[str, dataclasses.Field[Any]]]:
    for name, section in vars(Settings()).items():
        yield from ((name, spec) for spec in dataclasses.fields(section))


def _find(name: str) -> tuple[str, dataclasses.Field[Any]]:
    known = {spec.name: (section, spec) for section, spec in specs()}
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        raise SettingError(f"{name} is not a setting" + "".join(f"; try {c}" for c in close))
    return known[name]


def describe_values(spec: dataclasses.Field[Any]) -> str:
    allowed = spec.metadata["allowed"]
    if isinstance(spec.default, bool):
        return "True or False"
    if isinstance(spec.default, str):
        return ", ".join(allowed) or "text"
    kind = "a whole number" if isinstance(spec.default, int) else "a number"
    return f"{kind} from {allowed[0]:g} to {allowed[1]:g}"


def parse(spec: dataclasses.Field[Any], value: object) -> Any:
    """Convert `value` to the field's type, or raise a `SettingError` that says what is allowed."""
    allowed = spec.metadata["allowed"]
    text = str(value).strip().strip("'\"")
    word = text.lower()
    if isinstance(spec.default, bool):
        if word.strip(".") in ("true", "t", "1", "on", "yes", "false", "f", "0", "off", "no"):
            return word.strip(".") in ("true", "t", "1", "on", "yes")
    elif isinstance(spec.default, str):
        if not allowed or word in allowed:
            return word if allowed else text
    else:
        try:
            number = float(word.replace("d", "e").replace("k", "e3"))
        except ValueError:
            number = math.nan
        kind = int if isinstance(spec.default, int) else float
        if allowed[0] <= number <= allowed[1] and kind(number) == number:
            return kind(number)
    raise SettingError(f"{spec.name} is '{text}', but must be {describe_values(spec)}")


PAPER = Settings()
VEGAS = PAPER.changed(
    {"flow": False, "vegas_bins": 128, "vegas_points": 50_000, "vegas_damping": 0.5}
)
