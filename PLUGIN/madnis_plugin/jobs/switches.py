"""The run card's `madnis_*` switches: those of a run, and the settings of the method."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fortran_bridge.backend import AMPLITUDES, PRIORS, USUAL_ACCURACY
from fortran_bridge.runtime.library import CHANNELS, FEATURES
from madnis_core import settings
from madnis_core.events.demand import OVERWEIGHT
from madnis_core.planning.presets import PRESETS, Recipe
from madnis_core.settings import setting


@dataclass(frozen=True)
class RunSettings:
    """The run"""

    preset: str = setting("auto", "Where the unset switches come from", *PRESETS)
    overweight: float = setting(
        OVERWEIGHT,
        "Largest share of the cross section above the maximum weight, which is written as "
        f"repeated events; unset, {OVERWEIGHT}",
        *(1e-6, 0.5),
    )
    from_: str = setting("", "A run folder whose generator to start from, or none to train afresh")
    prior: str = setting(
        "madevent",
        "Channel weights before learning: MadEvent's, true propagators, or whichever is best for "
        "sde_strategy",
        *PRIORS,
    )
    features: str = setting("paper", "Inputs of the channel-weight network", *FEATURES)
    accuracy: float = setting(
        USUAL_ACCURACY,
        "Relative error of the cross section; unset, 0.003 or better, but from no more trials "
        "than MadEvent would take; at NLO, req_acc",
        *(1e-5, 1.0),
    )
    channels: str = setting(
        "auto",
        "What samples: MadEvent's diagrams, or collider channels in pT, rapidity and azimuth; "
        "auto takes the better for each directory",
        *("auto", *CHANNELS),
    )
    amplitudes: str = setting(
        "auto", "Amplitude tables wherever they can be made, or MadEvent's own Fortran", *AMPLITUDES
    )
    device: str = setting(
        "",
        "cuda runs large matrix elements and large training batches on a GPU; cpu and mps train in "
        "torch on that device; unset, the compiled kernel trains",
        *("cpu", "cuda", "mps"),
    )


def specs() -> Iterator[tuple[str, dataclasses.Field[Any], type]]:
    """Yield each switch's name on the card, its field, and the class that has this field."""
    for spec in dataclasses.fields(RunSettings):
        yield f"madnis_{spec.name.rstrip('_')}", spec, RunSettings
    for concern, spec in settings.specs():
        yield f"madnis_{spec.name}", spec, type(getattr(settings.PAPER, concern))


def help_texts() -> dict[str, str]:
    return {
        name: f"{spec.metadata['help']} ({settings.describe_values(spec)}; auto leaves it unset)"
        for name, spec, _ in specs()
    }


@dataclass(frozen=True)
class Switches:
    """The user's choices, checked. `source` is `madnis_from`, and an unset switch is None."""

    recipe: Recipe
    overweight: float | None
    source: str | None
    features: str
    prior: str
    accuracy: float | None = None
    channels: str = "diagrams"
    amplitudes: str = "auto"
    device: str = ""

    @classmethod
    def parse(cls, texts: Mapping[str, str]) -> Switches:
        """Read the switches as they were typed, by their names without `madnis_`."""
        fields = {spec.name.rstrip("_"): spec for spec in dataclasses.fields(RunSettings)}
        typed = {name: settings.parse(fields[name], texts[name]) for name in fields.keys() & texts}
        of_method = {name: texts[name] for name in texts.keys() - fields}
        recipe = Recipe.of(typed.get("preset", "auto"), of_method)
        run: dict[str, Any] = vars(RunSettings()) | dict.fromkeys(
            ("overweight", "accuracy", "from")
        )
        if recipe.preset == "auto":
            run |= {"features": "invariants", "prior": "best"}
        else:
            run |= {"channels": "diagrams"}
        run |= typed
        names = "overweight", "features", "prior", "accuracy", "channels", "amplitudes", "device"
        return cls(recipe, source=run["from"], **{name: run[name] for name in names})


def complaint(name: str, value: str) -> str:
    """Say what is wrong with one value, if anything, for the prompt at which it was typed."""
    try:
        Switches.parse({name.removeprefix("madnis_"): value})
    except settings.SettingError as error:
        return f"madnis_{error}"
    return ""


if __name__ == "__main__":
    print(complaint(*sys.argv[1:]))
