"""`fortran_bridge.built_in` of earlier releases."""

from fortran_bridge.builtin.muon_pair import *
