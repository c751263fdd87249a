"""`madnis_core.twin` of earlier releases."""

from madnis_core.model.twin import *
