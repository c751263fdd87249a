"""Runs inside an MG5, and prints what its commands leave changed. Arguments: MG5, and a mishap."""

import gc
import importlib
import json
import os
import signal
import sys

PARENT = os.getpid()
SET_BY_MG5 = "HelasCallWriter.customize_argument", "RunCardLO.post_set"


def state():
    """Name each function of MG5's modules and classes, and whatever of ours a class has."""
    found = {"collector": gc.get_threshold()}
    for name, module in list(sys.modules.items()):
        if name.startswith(("madgraph.", "aloha.")):
            for owner in (module, *(v for v in vars(module).values() if isinstance(v, type))):
                for key, value in vars(owner).items():
                    if callable(value) or isinstance(value, classmethod) or "madnis" in key:
                        found[f"{owner.__name__}.{key}"] = value
    return found


def changed(before):
    after = state()
    owners = {name.rpartition(".")[0] for name in before}
    names = set(before) | {name for name in after if name.rpartition(".")[0] in owners}
    names = {name for name in names if not name.startswith(SET_BY_MG5)}
    return sorted(name for name in names if before.get(name, 0) != after.get(name, 0))


def mishap(kind):
    if kind == "error":
        raise OSError("the disk is full")
    if kind == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
    if kind == "interrupt":
        os.kill(PARENT, signal.SIGINT)
        signal.pause()


def main():
    sys.path.insert(0, sys.argv[1])
    master_interface = importlib.import_module("madgraph.interface.master_interface")
    commands = importlib.import_module("PLUGIN.madnis_plugin.host.speedups.commands")
    prompt = master_interface.MasterCmd()
    prompt.exec_cmd("set nb_core 2 --no_save")
    prompt.exec_cmd("import model sm")
    drawer = sys.modules["madgraph.iolibs.drawing_eps"].MultiEpsDiagramDrawer
    report = {}

    # No speed-up relies on this method, which a child calls as it writes a directory.
    def draw(self):
        if os.getcwd().endswith("_gg_ttx"):
            with open(os.path.join(home, "during.json"), "w") as file:
                json.dump({"changed": changed(before), "is_child": os.getpid() != PARENT}, file)
            mishap(sys.argv[2])

    home = os.getcwd()
    drawer.draw = draw
    before = state()
    try:
        prompt.do_generate("p p > t t~")
        prompt.do_output("proc -nojpeg")
    except BaseException as error:
        report["error"] = f"{type(error).__name__}: {error}"
    report["changed"] = changed(before)
    report["in_place"] = len(commands._in_place)
    try:
        os.waitpid(-1, os.WNOHANG)
        report["children"] = True
    except ChildProcessError:
        report["children"] = False
    with open(os.path.join(home, "after.json"), "w") as file:
        json.dump(report, file)


if __name__ == "__main__":
    main()
