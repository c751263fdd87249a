"""`madnis_core.native.threads` of earlier releases."""

from madnis_core.model.native.threads import *
