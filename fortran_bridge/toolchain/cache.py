"""Compiled objects that outlive a process directory: those of the package, and the user's.

An entry is one zip file, named after all that went into the object, and it never changes. It gets
that name only once it is whole, and its checksums are tested on each use. So no lock is needed:
two launches that race do the same work twice, and a killed one leaves nothing that is ever read.
A cache that cannot be read or written only costs time.
"""

from __future__ import annotations

import contextlib
import math
import os
import re
import time
import zlib
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from madnis_plugin.standalone.files import drafting

from ..errors import BridgeError

OBJECT = "object.o"
FOLDER_VARIABLE = "MADNIS_CACHE"
_USUAL_MEGABYTES = 500
# Nothing else in the folder is ever removed.
_ENTRY = re.compile(r"[\w.]+-[0-9a-f]{16}\.zip(?P<unfinished>\.[0-9a-f.]+\.part)?")
# An unfinished entry of this age was left by a launch that was killed.
_ABANDONED_SECONDS = 3600
_DAMAGE = (OSError, EOFError, KeyError, RuntimeError, ValueError, BadZipFile, zlib.error)


@dataclass(frozen=True)
class Cache:
    """A folder of entries. It is only read if `most_bytes` is 0.

    If it grows past `most_bytes`, `trim` removes the entries that were unused for longest.
    """

    folder: Path
    most_bytes: float = 0

    def fetch(self, target: Path) -> bool:
        """Fill the folder `target` from the entry of its name. Return False if none is sound."""
        entry = self.folder / f"{target.name}.zip"
        try:
            with ZipFile(entry) as archive:
                modules = [name for name in archive.namelist() if re.fullmatch(r"\w+\.mod", name)]
                files = {name: archive.read(name) for name in (*modules, OBJECT)}
        except _DAMAGE:
            return False
        # The object comes last, as it marks the folder as complete.
        for name, content in files.items():
            with drafting(target / name) as draft:
                draft.write_bytes(content)
        if self.most_bytes:
            with contextlib.suppress(OSError):
                os.utime(entry)
        return True

    def keep(self, source: Path) -> None:
        """Add the object and the Fortran modules in the folder `source`, under its name."""
        if not self.most_bytes:
            return
        entry = self.folder / f"{source.name}.zip"
        with contextlib.suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            with drafting(entry) as draft, ZipFile(draft, "w", strict_timestamps=False) as archive:
                for file in (*source.glob("*.mod"), source / OBJECT):
                    archive.write(file, file.name)

    def trim(self) -> None:
        """Keep to the limit on the size, and remove what killed launches have left."""
        entries = []
        for path in self.folder.glob("*.zip*") if self.most_bytes else ():
            # Another launch may be trimming too.
            with contextlib.suppress(OSError):
                if found := _ENTRY.fullmatch(path.name):
                    facts = path.stat()
                    if not found["unfinished"]:
                        entries.append((facts.st_mtime, facts.st_size, path))
                    elif time.time() - facts.st_mtime > _ABANDONED_SECONDS:
                        path.unlink()
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > self.most_bytes:
                with contextlib.suppress(OSError):
                    path.unlink()


# What `setup.py` has compiled, if it found a gfortran. It serves only that same compiler.
PACKAGED = Cache(Path(__file__).with_name("objects"))


def users_cache() -> Cache | None:
    """Return the cache that the environment sets; None if it is off, or there is no home."""
    text = os.environ.get("MADNIS_CACHE_MB", "").strip() or str(_USUAL_MEGABYTES)
    try:
        megabytes = float(text)
    except ValueError:
        megabytes = math.nan
    if not megabytes >= 0:
        raise BridgeError(f"MADNIS_CACHE_MB is '{text}', but must be a number of megabytes")
    chosen = os.environ.get(FOLDER_VARIABLE, "").strip()
    if chosen.lower() in ("off", "none", "false", "0") or not megabytes:
        return None
    base = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folder = Path(os.path.expanduser(chosen or f"{base}/mg5-madnis/objects"))
    if chosen and not folder.is_absolute():
        raise BridgeError(f"{FOLDER_VARIABLE} is '{chosen}', but must be a whole path, or `off`")
    return Cache(folder, 1e6 * megabytes) if folder.is_absolute() else None


def usual_caches() -> list[Cache]:
    """List the caches in the order in which to look."""
    return [cache for cache in (PACKAGED, users_cache()) if cache]
