"""`madnis_core.grids` of earlier releases."""

from madnis_core.learning.grids import *
