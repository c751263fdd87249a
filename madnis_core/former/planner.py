"""`madnis_core.planner` of earlier releases."""

from madnis_core.planning.cost import *
from madnis_core.planning.presets import *
from madnis_core.planning.tuning import *
