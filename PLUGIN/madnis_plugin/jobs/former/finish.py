"""`madnis_plugin.jobs.finish` of earlier releases."""

from madnis_plugin.jobs.output.finish import *
