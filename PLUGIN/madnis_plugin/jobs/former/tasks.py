"""`madnis_plugin.jobs.tasks` of earlier releases."""

from madnis_plugin.jobs.work.tasks import *
