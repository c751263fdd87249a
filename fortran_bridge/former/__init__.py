"""The modules of earlier releases. `fortran_bridge` has this folder on its path."""
