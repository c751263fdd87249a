"""Print docs/run-card.md, from the settings themselves."""

from __future__ import annotations

from itertools import groupby

from madnis_core.settings import describe_values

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

At that prompt, `help madnis_batches` explains a switch. A wrong value or a misspelt name stops
the launch before anything is compiled. The limits below are checked then too.

| `madnis_preset` | What it does |
|---|---|
| `auto` | Chooses per subprocess, for the events requested: [the planner](method.md#the-planner) |
| `paper` | The paper's table with every feature on: the values below |
| `vegas` | The paper's tuned baseline: no flows, 128 bins, 50,000 points, damping 0.5 |
"""


def page() -> str:
    lines = [_INTRODUCTION]
    for concern, rows in groupby(switches.specs(), lambda row: row[2]):
        lines += [
            f"## {concern.__doc__}\n",
            "| Switch | Value | Allowed | Meaning |",
            "|---|---|---|---|",
        ]
        for name, spec, _ in rows:
            lines.append(
                f"| `{name}` | {spec.default} | {describe_values(spec)} | {spec.metadata['help']} |"
            )
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
