"""Prints docs/run-card.md, from the settings themselves."""

from __future__ import annotations

from itertools import groupby

from madnis_core.planning.presets import AUTO_SURVEY, AUTO_TRAINING
from madnis_core.settings import PAPER, describe_values

from ..jobs import switches

_INTRODUCTION = f"""\
# Run-card reference

<!-- Written by `make docs`. Edit the settings, not this page. -->

`launch --madnis` turns MadNIS on for one launch, and `True = madnis` in the run card for all. No
other switch needs setting, and most users only ever want these four:

| To | Set | Without it |
|---|---|---|
| Know the cross section better | `madnis_accuracy 0.0005` | The relative error is \
{switches.RunSettings.accuracy}, unless that takes more points than MadEvent would |
| Have fewer [repeated events](glossary.md#events) | `madnis_overweight 0.001` | Their share is \
at most {switches.RunSettings.overweight} |
| Start from what another run learned, or afresh | `madnis_from run_01`, or `none` | The launch \
[goes on from the last](production.md#saved-generators) |
| Train longer, if the verdict asks for it | `madnis_batches 5000` | Training stops when it no \
longer pays |

```text
launch --madnis
set madnis_accuracy 0.0005
```

At that prompt, `help madnis_accuracy` explains a switch. A wrong value or a misspelt name is
refused where it is typed. In a script or in the card, it stops the launch before it compiles.

## Presets

The rest of this page is for studies of the method. A switch is `auto` until you set it, which
leaves it to the preset. One that you set wins over the preset.

| `madnis_preset` | What it does |
|---|---|
| `auto` | [Plans](method.md#the-planner) for each stream, and for the events requested |
| `paper` | The paper's table with every feature on |
| `vegas` | The paper's tuned baseline: no flows, 128 bins, 50,000 points, damping 0.5 |

Below, *Default* is what the preset `auto` takes, and *planned* means that it chooses for each
stream. *Paper* is the value under the preset `paper`, where that differs.
"""
_PLANNED = (
    "flow", "bins", "subnet_nodes", "cwnet_nodes", "vegas_points", "batches", "batch_size",
    "learning_rate", "guard", "uniform_share", "buffer_gain", "buffer_share", "tempering",
    "learn_weights", "weight_decay",
)  # fmt: skip


def _values(preset: str) -> dict[str, object]:
    run = vars(switches.Switches.parse({"preset": preset})) | {"preset": preset}
    method = PAPER.flat()
    if preset == "auto":
        method |= AUTO_SURVEY | AUTO_TRAINING | dict.fromkeys(_PLANNED, "*planned*")
    values = run | method
    return {name: "*unset*" if value in (None, "") else value for name, value in values.items()}


def page() -> str:
    lines = [_INTRODUCTION]
    auto = _values("auto")
    paper = _values("paper")
    for concern, rows in groupby(switches.specs(), lambda row: row[2]):
        lines += [
            f"## {concern.__doc__}\n",
            "| Switch | Default | Paper | Allowed | Meaning |",
            "|---|---|---|---|---|",
        ]
        for name, spec, _ in rows:
            usual = auto.get(spec.name, "*unset*")
            other = paper.get(spec.name, "*unset*")
            cells = usual, "" if other == usual else other, describe_values(spec)
            lines.append(f"| `{name}` | {' | '.join(map(str, cells))} | {spec.metadata['help']} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
