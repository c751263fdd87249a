"""`madnis_plugin.host.run_card` of earlier releases."""

from madnis_plugin.host.madevent.run_card import *
