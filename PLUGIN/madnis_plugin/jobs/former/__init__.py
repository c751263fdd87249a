"""The modules of earlier releases. `madnis_plugin.jobs` has this folder on its path."""
