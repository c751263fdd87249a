"""`madnis_core.buffer` of earlier releases."""

from madnis_core.learning.buffer import *

Lesson = TrainingBatch
