"""`fortran_bridge.sources` of earlier releases."""

from fortran_bridge.files import *
from fortran_bridge.madevent.channel_file import *
from fortran_bridge.madevent.directory import *
from fortran_bridge.madevent.text import *
from fortran_bridge.particles import *
