"""`madnis_core.networks` of earlier releases."""

from madnis_core.model.networks import *
