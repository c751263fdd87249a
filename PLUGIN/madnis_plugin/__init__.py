"""MadNIS for MadGraph5_aMC@NLO.

`host` runs inside MG5, on MG5's Python, and is copied there with `exchange` and `standalone`.
`jobs`, `report` and `cli` run on the interpreter that has this distribution.
"""

# What MG5 asks of a plugin.
minimal_mg5amcnlo_version = (0, 0, 0)  # `launch --madnis` goes by the layout instead
maximal_mg5amcnlo_version = (1000, 1000, 1000)
latest_validated_version = (1000, 1000, 1000)  # and has its own note for untested versions
new_output: "dict[str, type]" = {}
new_cluster: "dict[str, type]" = {}

if __name__.startswith(("PLUGIN.", "MG5aMC_PLUGIN.")):
    import sys

    from .host.attaching import attach_to_loaded_modules

    # Before 3.6, `--mode` finds a plugin on the PYTHONPATH, but then looks for it under this name.
    sys.modules.setdefault("PLUGIN.madnis_plugin", sys.modules[__name__])
    new_interface = attach_to_loaded_modules()
