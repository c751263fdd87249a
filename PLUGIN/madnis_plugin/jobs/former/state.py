"""`madnis_plugin.jobs.state` of earlier releases."""

from madnis_plugin.jobs.plan.state import *
from madnis_plugin.jobs.work.spec import *
