"""Integrate and sample any function, with no MG5."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from . import storage
from .events.demand import OVERWEIGHT, Demand
from .events.trials import Trials, run_trials
from .integrand import Doubles, Floats, Indices
from .learning import stages
from .learning.epochs import Hooks
from .model.generator import Batch, fits
from .planning.presets import Recipe
from .planning.trials import plan_trials
from .settings import SettingError
from .storage import Saved, StorageError

Function = Callable[[Any], Any]
Mapping = Callable[[Any], tuple[Any, Any]]
_DEFAULT_BATCHES = 300
_OF_A_LAUNCH = {"from", "from_", "features", "channels", "amplitudes"}


@dataclass(frozen=True)
class Result:
    """An integral, from points that played no part in training.

    Attributes:
        relative_std: sigma / I of one point.
        efficiency: of unweighting, with 1% of the integral above the maximum weight.
    """

    value: float
    error: float
    points: int
    relative_std: float
    efficiency: float

    def __str__(self) -> str:
        relative = self.error / abs(self.value) if self.error * self.value else 1e-4
        digits = 1 - math.floor(math.log10(relative))
        return (
            f"{self.value:#.{min(max(digits, 1), 14) + 1}g} ± {self.error:.2g} "
            f"from {self.points:,} points "
            f"(σ/I {self.relative_std:.2f}, efficiency {self.efficiency:.0%})"
        )


@dataclass(frozen=True)
class Events:
    """Unweighted points (n, dims) in random order, with the sign of the function at each (n,)."""

    points: Doubles
    signs: Doubles
    overweight: float
    result: Result


@dataclass
class _Values:
    value: Doubles
    prior: Floats
    features: Floats
    choice: Indices
    points: Doubles


class _Function:
    """A user's function and mappings as an `Integrand`, with one group per channel."""

    work = 1.0

    def __init__(
        self,
        f: Function,
        dims: int,
        mappings: Sequence[Mapping],
        prior: Function | None,
        device: str | None,
    ) -> None:
        self.f = f
        self.dims = dims
        self.mappings = mappings
        self.prior = prior
        self.device = device
        self.groups = np.arange(len(mappings), dtype=np.int32)
        self.reach = np.ones((len(mappings), 1), bool)
        self.n_features = _numpy(mappings[0](self._given(np.full((1, dims), 0.5)))[0]).shape[1]

    def _given(self, array: Doubles) -> Any:
        if self.device is None:
            return array.copy()
        import torch

        return torch.tensor(array, device=self.device)

    def __call__(self, unit: Doubles, channel: Indices, seed: object, odds: object) -> _Values:
        n = len(unit)
        channels = len(self.groups)
        x = np.empty((n, self.n_features))
        jacobian = np.empty(n)
        for number in np.unique(channel):
            rows = channel == number
            x[rows], jacobian[rows] = map(_numpy, self.mappings[number](self._given(unit[rows])))
        value = _numpy(self.f(self._given(x)))
        prior = np.ones((n, channels)) if self.prior is None else _numpy(self.prior(self._given(x)))
        if value.shape != (n,):
            raise ValueError(
                f"the function must return shape {(n,)} for {n} points, not {value.shape}"
            )
        if prior.shape != (n, channels) or not (prior >= 0).all():
            raise ValueError(
                f"the prior must return weights of at least 0, of shape {(n, channels)}"
            )
        prior = (prior / np.maximum(prior.max(axis=1, keepdims=True), 1e-300)).astype(np.float32)
        return _Values(
            value * jacobian, prior, np.arcsinh(x).astype(np.float32), np.zeros_like(channel), x
        )


def _numpy(values: Any) -> Doubles:
    torch = sys.modules.get("torch")
    if torch and isinstance(values, torch.Tensor):
        values = values.detach().cpu().numpy()
    return np.asarray(values, np.float64)


def checked_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an integer, which may be written as 1e5."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf and value == int(value)):
        raise SettingError(f"{name} is {value!r}, but must be a whole number of at least {least}")
    return int(value)


def _check_share(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < 1:
        raise SettingError(f"{name} is '{value}', but must lie between 0 and 1")


class Integrator:
    """Learns to sample `f`, which takes points of shape (n, dims) and returns shape (n,).

    >>> def ring(x):
    ...     return np.exp(-((np.hypot(*(x - 0.5).T) - 0.3) / 0.03) ** 2)
    >>> integrator = Integrator(ring, dims=2, seed=1).train()
    >>> result = integrator.integrate(20_000)
    >>> abs(result.value - 2 * math.pi**1.5 * 0.3 * 0.03) < 4 * result.error
    True
    >>> integrator.unweight(100).points.shape
    (100, 2)

    Args:
        mappings: one per channel, from the unit cube to the points and |dx/du|. Without any, `f`
            is integrated over the unit cube. A number gives so many channels without mappings.
        prior: channel weights at the points, up to a factor, of shape (n, channels). It must be 0
            where a mapping cannot reach. By default all are equal.
        tensors: call the functions with torch tensors instead of NumPy arrays.
        device: train the networks in plain torch on this device, instead of in the fused kernel.
        overweight: the share of the integral that `unweight` may leave above its maximum weight.
        accuracy: the relative error of the integral that `unweight` must reach as well.
        preset, settings: the run card's switches of the method, without the `madnis_` prefix.
    """

    def __init__(
        self,
        f: Function,
        dims: int,
        mappings: Sequence[Mapping] | int = 1,
        prior: Function | None = None,
        *,
        seed: int | None = None,
        tensors: bool = False,
        device: str | None = None,
        preset: str = "auto",
        overweight: float | None = None,
        accuracy: float | None = None,
        **settings: object,
    ) -> None:
        dims = checked_count("dims", dims)
        if isinstance(mappings, numbers.Real | int):
            mappings = [lambda unit: (unit, 1.0)] * checked_count("mappings", mappings)
        if not (0 < dims <= 1000 and 0 < len(mappings) <= 10_000):
            raise ValueError("dims must be from 1 to 1000, and the channels from 1 to 10000")
        for name in _OF_A_LAUNCH & settings.keys():
            raise SettingError(f"{name} is a switch of a launch in MG5, and means nothing here")
        _check_share("overweight", overweight)
        _check_share("accuracy", accuracy)
        self._overweight = overweight
        self._accuracy = accuracy
        self._function = _Function(f, dims, mappings, prior, (device or "cpu") if tensors else None)
        self._recipe = Recipe.of(preset, settings)
        self._device = device
        self._rng = np.random.default_rng(seed)
        self._saved: Saved | None = None

    def _adopt(self, saved: Saved) -> Saved:
        saved.generator.device = self._device
        self._saved = saved
        return saved

    @property
    def _state(self) -> Saved:
        saved = self._saved
        if not saved:
            first = stages.survey(self._function, self._recipe, self._rng)
            saved = self._adopt(Saved(first.generator, first.history, {}))
        if not saved.history.latest.integral:
            raise ValueError("the function is zero at every point tried")
        return saved

    def train(
        self, batches: int | None = None, log: Callable[[str], None] | None = None
    ) -> Integrator:
        """Adapt VEGAS grids if that is still to do, then make `batches` weight updates (300)."""
        overrides = {"batches": _DEFAULT_BATCHES, **self._recipe.overrides}
        if batches is not None:
            overrides["batches"] = checked_count("batches", batches, least=0)
        recipe = Recipe.of(self._recipe.preset, overrides)
        state = self._state
        # As a setting, 0 would mean to train for as long as that pays.
        if batches != 0:
            demand = Demand(100 * float(str(recipe.overrides["batches"])))
            hooks = Hooks(log) if log else None
            self._saved = stages.train(self._function, state, recipe, demand, self._rng, hooks)
        return self

    def integrate(self, points: int = 100_000) -> Result:
        """Estimate the integral from new points, which are stratified over the channels."""
        points = checked_count("points", points, least=2)
        generator = self._state.generator
        counts = generator.trial_counts(points)
        floors = np.full(len(counts), np.inf)
        trials = run_trials(self._function, generator, counts, floors, self._rng, lambda *_: None)
        return _result(trials)

    def sample(self, points: int) -> tuple[Doubles, Doubles]:
        """Draw weighted points in random order. The mean weight estimates the integral."""
        points = checked_count("points", points, least=0)
        generator = self._state.generator
        counts = self._rng.multinomial(points, generator.trial_shares)
        batch = generator.sample(self._function, counts, self._rng)
        order = self._rng.permutation(points)
        return _points(batch)[order], (batch.weight / generator.trial_shares[batch.group])[order]

    def unweight(self, events: int, overweight: float | None = None) -> Events:
        """Return exactly `events` points, of which one above the maximum weight is repeated.

        Args:
            overweight: the largest share of such repeats; by default the integrator's, or 0.5%.
        """
        events = checked_count("events", events, least=0)
        _check_share("overweight", overweight)
        generator = self._state.generator
        share = overweight or self._overweight or OVERWEIGHT
        demand = Demand(events, share, self._accuracy)
        schedule = plan_trials([(generator.trial_shares, self._state.history.latest)], demand)
        rounds = []
        kept = []
        scale = 1.1

        def keep(batch: Batch, rows: NDArray[np.intp]) -> None:
            kept.append(_points(batch)[rows])

        while True:
            counts, floors = schedule.next_round(scale)
            rounds.append(run_trials(self._function, generator, counts, floors, self._rng, keep))
            trials = Trials.joined(rounds)
            selection = schedule.select(trials)
            if selection:
                break
            scale = schedule.next_scale(trials)
        rows = self._rng.permutation(selection.rows)[:events]
        signs = np.sign(trials.weight[rows])
        result = _result(schedule.undiluted(trials, selection))
        return Events(np.concatenate(kept)[rows], signs, selection.overweight, result)

    def save(self, path: str | Path) -> None:
        storage.save(Path(path), self._state)

    def load(self, path: str | Path) -> Integrator:
        """Take up what `save` wrote for a function with the same dimensions and channels."""
        saved = storage.load(Path(path))
        if not fits(self._function, saved.generator):
            raise StorageError(f"{path} was trained with other dimensions or channels")
        self._adopt(saved)
        return self


def _points(batch: Batch) -> Doubles:
    return cast(_Values, batch.evaluation).points


def _result(trials: Trials) -> Result:
    sums = trials.sums
    figures = sums.relative_std, trials.sample.efficiency(0.01)
    return Result(sums.integral, sums.error, int(sums.count.sum()), *figures)
