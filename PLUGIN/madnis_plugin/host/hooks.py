"""Where a process directory's block enters the plugin. Stored directories rely on these names.

The block loads this folder alone, as `_madnis_host`, from where its neighbours cannot be imported.
So the whole plugin is loaded here under a name of its own.
"""

import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

_package = sys.modules.setdefault("_madnis_plugin", ModuleType("_madnis_plugin"))
_package.__path__ = [str(Path(__file__).parents[1])]
_attaching: Any = importlib.import_module("_madnis_plugin.host.attaching")
attach_to_madevent = _attaching.attach_to_madevent
attach_to_amcatnlo = _attaching.attach_to_amcatnlo
