"""`fortran_bridge.recycling` of earlier releases."""

from fortran_bridge.madevent.recycling import *
