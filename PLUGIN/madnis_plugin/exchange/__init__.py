"""What the host and the jobs share. It needs Python 3.7 and its standard library."""
