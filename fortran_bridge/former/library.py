"""`fortran_bridge.library` of earlier releases."""

from fortran_bridge.runtime.interface import *
from fortran_bridge.runtime.library import *
from fortran_bridge.runtime.manifest import *
from fortran_bridge.runtime.points import *
