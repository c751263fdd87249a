"""`madnis_plugin.jobs.diagnostics` of earlier releases."""

from madnis_plugin.jobs.output.diagnostics import *
