"""`madnis_core.unweighting` of earlier releases."""

from madnis_core.events.demand import *
from madnis_core.events.selection import *
from madnis_core.events.trials import *
from madnis_core.planning.tuning import *

Campaign = TrialSchedule
