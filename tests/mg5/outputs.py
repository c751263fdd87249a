"""Write the same processes with the speed-ups of `generate` and `output`, and without."""

import shutil

from madnis_plugin.host.speedups.commands import CHOICE

from benchmarks.folders import differences

UNKNOWN = "does not know this MG5's code"


def write(mg5, lines, folder, side):
    """Run the lines in an empty folder, and return the log. The order of MG5's sets is fixed."""
    shutil.rmtree(folder, ignore_errors=True)
    done = mg5.run(lines, folder, env={CHOICE: side, "PYTHONHASHSEED": "0"})
    assert done.status == 0, done.log
    assert list(folder.glob("*/SubProcesses/P*")), done.log
    return done.log


def both(mg5, lines, folder):
    """Write into `folder/mg5` and `folder/ours`. Return what differs, and the logs by side."""
    logs = {}
    for side in ("mg5", "ours"):
        logs[side] = write(mg5, lines, folder / side, side)
        # A model's first import, which MG5 then stores, numbers ALOHA's variables otherwise.
        if "reload from .py file" in logs[side]:
            logs[side] = write(mg5, lines, folder / side, side)
    return differences(folder / "mg5", folder / "ours"), logs
