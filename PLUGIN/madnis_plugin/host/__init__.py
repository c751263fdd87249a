"""The half that runs inside MG5: standard library and MG5 only, on Python 3.7 or later."""
