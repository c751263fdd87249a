"""`fortran_bridge.build` of earlier releases."""

from fortran_bridge.backend import *
from fortran_bridge.madevent.build import *
from fortran_bridge.madevent.directory import *
from fortran_bridge.madevent.makefiles import *
from fortran_bridge.madevent.workshop import AMPLITUDE_FLAGS as AMPLITUDE_FLAGS
from fortran_bridge.madevent.workshop import MATRIX_FLAGS as MATRIX_FLAGS
