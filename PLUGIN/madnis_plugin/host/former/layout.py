"""`madnis_plugin.host.layout` of earlier releases."""

from madnis_plugin.host.madevent.layout import *
