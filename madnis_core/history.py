"""What training measured. It is saved with the generator, and the next step is planned from it."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from .events.summary import WeightSummary
from .model.generator import Generator

# The keys that two fields have in a saved generator.
_STORED_AS = {"warm_start_share": "thrift", "protected": "mended"}


@dataclass
class TrainingHistory:
    """
    Attributes:
        vegas, latest: the weights after the VEGAS stage, and now.
        point_work: the counted cost of a point that passes the cuts, in microseconds.
        events: how many it was last trained for.
        warm_start_share: the share of a cold start's training that it needs.
        setbacks: how often training diverged.
        points: evaluations of the integrand in all training so far.
        work: what they and the updates cost, in counted microseconds.
        progress: how far an unfinished training came; 1 once it has ended.
        curve: rows of points so far, sigma / I and efficiency at 1% overweight.
        settings: those of the last training.
        protected: the groups that hold what an audit found missing. They are never dropped.
        guide_work: the cost of a point of the guide, if the generator learns from one; else 0.
        fillings: how often it has trained on its heavy points since its last whole training.
        needs_flows: whether grids leave a heavy tail that a survey is too small to show.
    """

    vegas: WeightSummary
    latest: WeightSummary
    point_work: float
    events: float = 0.0
    warm_start_share: float = 1.0
    setbacks: int = 0
    points: int = 0
    work: float = 0.0
    progress: float = 0.0
    curve: list[list[float]] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    protected: list[int] = field(default_factory=list)
    guide_work: float = 0.0
    fillings: int = 0
    needs_flows: bool = False

    def extended(self, latest: WeightSummary, points: int, work: float) -> TrainingHistory:
        """Add so many points and so much work, which have led to `latest`."""
        points += self.points
        curve = [*self.curve, [points, latest.relative_std, latest.efficiency(0.01)]]
        return replace(self, latest=latest, points=points, work=self.work + work, curve=curve)

    def to_json(self) -> dict[str, Any]:
        data = {_STORED_AS.get(name, name): value for name, value in asdict(self).items()}
        for name in ("mended", "guide_work", "fillings", "needs_flows"):
            if not data[name]:
                del data[name]
        return data

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> TrainingHistory:
        names = {key: name for name, key in _STORED_AS.items()}
        fields = {names.get(key, key): value for key, value in data.items()}
        # Generators of MadNIS 0.2.0 have this count, which nothing needs.
        fields.pop("revisions", None)
        fields |= {name: WeightSummary(**data[name]) for name in ("vegas", "latest")}
        return cls(**fields)


@dataclass
class Trained:
    """What each stage of training takes and returns. The generator's arrays change in place."""

    generator: Generator
    history: TrainingHistory
