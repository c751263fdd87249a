"""`fortran_bridge.sharing` of earlier releases."""

from fortran_bridge.madevent.sharing import *
from fortran_bridge.madevent.text import *
