"""`madnis_core.metrics` of earlier releases."""

from madnis_core.events.metrics import *
