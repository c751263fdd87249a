"""`madnis_core.recipe` of earlier releases."""

from madnis_core.former.in_place import *
from madnis_core.model.generator import *
from madnis_core.planning.presets import *
