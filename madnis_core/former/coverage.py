"""`madnis_core.coverage` of earlier releases."""

from madnis_core.learning.coverage import *
from madnis_core.planning.tuning import *
