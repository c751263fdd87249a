"""`madnis_plugin.jobs.writing` of earlier releases."""

from madnis_plugin.jobs.output.writing import *
