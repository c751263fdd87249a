"""Gives a process directory the blocks with which release 0.2.0 equipped it."""

import shutil

from madnis_plugin.cli import install
from madnis_plugin.exchange import blocks

_LOADER = """
def _load_madnis(folder={folder!r}):
    import importlib, importlib.util
    if os.path.isdir(folder):
        spec = importlib.util.spec_from_file_location('_madnis_host', folder + '/__init__.py')
        sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec))
        importlib.import_module('_madnis_host.hooks').{attach}(sys.modules[__name__])
_load_madnis()
"""
_WEIGHTS = """
def _load_madnis():
    import importlib, importlib.util
    path = os.path.join(os.path.dirname(os.path.realpath(__file__)), 'madnis/__init__.py')
    spec = importlib.util.spec_from_file_location('_madnis_weights', path)
    sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec))
    importlib.import_module('_madnis_weights.{step}').attach(sys.modules[__name__])
_load_madnis()
"""


def equip_as_released(directory, interface, attach):
    """Its copy of the steps gets the release's names, and does nothing."""
    internal = directory.folder / "bin/internal"
    host = install.plugin_folder(directory.mg5.folder) / "host"
    blocks.add(internal / interface, _LOADER.format(folder=str(host), attach=attach))
    shutil.rmtree(internal / "madnis")
    (internal / "madnis").mkdir()
    (internal / "madnis/__init__.py").touch()
    for step, file in (("systematics", "systematics"), ("reweighting", "common_run_interface")):
        (internal / f"madnis/{step}.py").write_text("def attach(module): pass\n")
        blocks.add(internal / f"{file}.py", _WEIGHTS.format(step=step))
    return internal / "madnis"
