#!/usr/bin/env python3
"""Each of our programs in a gridpack's `bin` is a copy of this file, and goes by its own name."""

import runpy
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.dont_write_bytecode = True
    program = Path(__file__).resolve()
    sys.path[0] = str(program.with_name("internal"))
    runpy.run_path(f"{sys.path[0]}/madnis/gridpack/checksums.py", run_name="__main__")
    __import__("madnis.gridpack.job").gridpack.job.main(program.name, sys.argv[1:])
