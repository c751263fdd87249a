"""`madnis_plugin.jobs.gridpack` of earlier releases."""

from madnis_plugin.jobs.output.gridpack import *
