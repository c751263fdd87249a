"""`madnis_core.generator` of earlier releases."""

from madnis_core.model.generator import *
