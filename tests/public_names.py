"""Lists the commands, flags and switches of this release, for a file in `data/`."""

import argparse
import json


def commands():
    """The words of each command of `mg5-madnis`, as for a signature. `--url=` takes a value."""
    from madnis_plugin.cli.main import _parser

    def words(parser):
        for action in parser._actions:
            if action.option_strings:
                yield from (
                    flag + ("" if action.nargs == 0 else "=") for flag in action.option_strings
                )
            elif not isinstance(action, argparse._SubParsersAction):
                yield action.dest + ("" if action.required else "=")

    top = _parser()
    (below,) = (own.choices for own in top._actions if isinstance(own, argparse._SubParsersAction))
    return {name: " ".join(words(parser)) for name, parser in {"": top, **below}.items()}


def switches():
    """For each switch of the run card: its default, and its choices or the ends of its range."""
    from madnis_plugin.jobs.switches import specs

    return {
        name: [str(value) for value in (spec.default, *spec.metadata["allowed"]) if value != ""]
        for name, spec, _ in specs()
    }


if __name__ == "__main__":
    print(json.dumps({"commands": commands(), "switches": switches()}, indent=1))
