"""`madnis_core.training` of earlier releases."""

from madnis_core.former.in_place import *
from madnis_core.learning.stages import add_networks as add_networks
from madnis_core.learning.stages import measure as measure
