"""`madnis_core.trainer` of earlier releases."""

from madnis_core.learning.update import *

Trainer = Updater
