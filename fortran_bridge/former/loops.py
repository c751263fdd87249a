"""`fortran_bridge.loops` of earlier releases."""

from fortran_bridge.madevent.loops import *
