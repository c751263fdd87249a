"""Print docs/run-card.md, from the settings themselves."""

from __future__ import annotations

from itertools import groupby

from madnis_core.planning.presets import AUTO_SURVEY, AUTO_TRAINING
from madnis_core.settings import PAPER, describe_values

from ..jobs import switches

_INTRODUCTION = """\
# Run-card reference

<!-- Written by `make docs`. Edit the settings, not this page. -->

`True = madnis` turns MadNIS on, as `launch --madnis` does for one launch. Every other switch is
`auto` until you set it, which leaves it to the preset. One that you set wins over the preset.

```text
launch --madnis
set madnis_preset paper
set madnis_batches 5000
```

At that prompt, `help madnis_batches` explains a switch. A wrong value or a misspelt name is refused
where it is typed. In a script or in the card, it stops the launch before anything is compiled.

| `madnis_preset` | What it does |
|---|---|
| `auto` | Chooses per subprocess, for the events requested: [the planner](method.md#the-planner) |
| `paper` | The paper's table with every feature on |
| `vegas` | The paper's tuned baseline: no flows, 128 bins, 50,000 points, damping 0.5 |

*Default* is what the preset `auto` takes, and *planned* means that it chooses for each directory.
*Paper* is the value under the preset `paper`, where that differs.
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
    return {name: "*unset*" if own in (None, "") else own for name, own in (run | method).items()}


def page() -> str:
    lines, auto, paper = [_INTRODUCTION], _values("auto"), _values("paper")
    for concern, rows in groupby(switches.specs(), lambda row: row[2]):
        lines += [
            f"## {concern.__doc__}\n",
            "| Switch | Default | Paper | Allowed | Meaning |",
            "|---|---|---|---|---|",
        ]
        for name, spec, _ in rows:
            usual, other = (values.get(spec.name, "*unset*") for values in (auto, paper))
            cells = usual, "" if other == usual else other, describe_values(spec)
            lines.append(f"| `{name}` | {' | '.join(map(str, cells))} | {spec.metadata['help']} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
