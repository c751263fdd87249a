"""`madnis_plugin.jobs.candidates` of earlier releases."""

from madnis_plugin.jobs.output.candidates import *
