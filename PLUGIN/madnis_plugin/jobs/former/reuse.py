"""`madnis_plugin.jobs.reuse` of earlier releases."""

from madnis_plugin.jobs.identity import *
from madnis_plugin.jobs.plan.reuse import *
