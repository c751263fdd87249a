"""MG5's MadSpin, mended for the events of MadNIS. Internal.

Process directories and gridpacks have a copy of this package. `process_dir.py` lists the files of
the host that it may import.
"""
