"""`madnis_plugin.jobs.lhe` of earlier releases."""

from madnis_plugin.jobs.output.lhe import *
