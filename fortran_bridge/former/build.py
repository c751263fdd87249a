"""`fortran_bridge.build` of earlier releases."""

from fortran_bridge.backend import *
from fortran_bridge.madevent.build import *
from fortran_bridge.madevent.directory import *
