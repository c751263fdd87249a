"""The half that runs inside MG5: standard library and MG5 only, on Python 3.7 or later."""

# The modules of earlier releases.
__path__.append(f"{__path__[0]}/former")
