"""The modules of earlier releases. `madnis_plugin.host` has this folder on its path."""
