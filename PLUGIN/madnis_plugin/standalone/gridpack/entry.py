#!/usr/bin/env python3
"""A gridpack's `gridrun`, `compile` and `clean4grid`. Scripts also give these to their Python."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "madnis"))
    import checksums

    checksums.verify()
    import job

    job.main(Path(__file__).name, sys.argv[1:])
