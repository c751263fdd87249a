"""`madnis_plugin.host.launch` of earlier releases."""

from madnis_plugin.host.madevent.launch import *
