"""The modules of earlier releases. `madnis_core` has this folder on its path."""
