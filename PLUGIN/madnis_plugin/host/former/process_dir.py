"""`madnis_plugin.host.process_dir` of earlier releases."""

from madnis_plugin.host.madevent.process_dir import *
