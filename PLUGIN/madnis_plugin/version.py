from .standalone.version import VERSION as VERSION
