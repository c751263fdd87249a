"""`madnis_core.losses` of earlier releases."""

from madnis_core.learning.losses import *
