"""`fortran_bridge.layout` of earlier releases."""

from fortran_bridge.madevent.layout import *
