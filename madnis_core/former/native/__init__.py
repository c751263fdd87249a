"""`madnis_core.native` of earlier releases."""

from madnis_core.model.native import *
