"""The half that runs as jobs: build, train, generate and merge. It never imports MG5 or torch."""
