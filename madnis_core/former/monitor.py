"""`madnis_core.monitor` of earlier releases."""

from madnis_core.learning.monitor import *
from madnis_core.planning.trials import update_trial_shares

Monitor = WeightMonitor
update_effort = update_trial_shares
