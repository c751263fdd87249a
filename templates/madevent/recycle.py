"""Run a process directory's own helicity recycler on the tasks given as JSON on standard input."""

import json
import runpy
import sys
import types

# The recycler imports MG5's `misc`, and with it `six`, only to print and to show progress.
internal = types.ModuleType("internal")
internal.__dict__["misc"] = types.SimpleNamespace(sprint=print, tqdm=lambda items, **_: items)
sys.modules.update({"internal": internal, "internal.misc": internal.misc})
recycler_class = runpy.run_path(sys.argv[1])["HelicityRecycler"]

for task in json.load(sys.stdin):
    recycler = recycler_class(
        task["helicities"], task["zero"], [tuple(pair) for pair in task["zero_by_helicity"]]
    )
    recycler.hel_filt, recycler.amp_splt, recycler.amp_filt = task["options"]
    recycler.set_input(task["source"])
    recycler.set_output(task["target"])
    recycler.set_template(task["template"])
    recycler.generate_output_file()
