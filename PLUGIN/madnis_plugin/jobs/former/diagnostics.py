"""`madnis_plugin.jobs.diagnostics` of earlier releases."""

from madnis_plugin.jobs.output.diagnostics import *
from madnis_plugin.jobs.output.kinematics import histograms as histograms
