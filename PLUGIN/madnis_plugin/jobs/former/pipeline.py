"""`madnis_plugin.jobs.pipeline` of earlier releases."""

from madnis_plugin.jobs.plan.pipeline import *
