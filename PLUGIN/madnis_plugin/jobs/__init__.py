"""The half that runs as jobs: build, train, generate and merge.

It never imports MG5, and torch only for `madnis_device`.
"""
