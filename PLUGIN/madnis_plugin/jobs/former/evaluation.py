"""`madnis_plugin.jobs.evaluation` of earlier releases."""

from madnis_plugin.jobs.work.evaluation import *
