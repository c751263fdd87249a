"""`madnis_plugin.jobs.blocks` of earlier releases."""

from madnis_plugin.jobs.output.blocks import *
