"""Fetches the reference MG5, for those who have none."""

from __future__ import annotations

import hashlib
import http.client
import shutil
import tarfile
import tempfile
import urllib.request
from pathlib import Path

from ..standalone.errors import MadnisError
from . import conda
from .install import install, is_mg5

URL = (
    "https://github.com/hep-packaging-coordination/mg5amcnlo-release-mirror"
    "/releases/download/3.5.7/MG5_aMC_v3.5.7.tar.gz"
)
SHA256 = "ca3e027f078438318bd4143a102aebc2d51358f537b5d52bbc574fe49a6a901e"
_MOST_BYTES = 2**29
_QUIET = "\nauto_update = 0\nautomatic_html_opening = False\n"


def _fetch(url: str, target: Path) -> str:
    """Download a file, and return its checksum."""
    checksum = hashlib.sha256()
    try:
        with urllib.request.urlopen(url, timeout=60) as source, target.open("wb") as file:
            for block in iter(lambda: source.read(2**20), b""):
                checksum.update(block)
                file.write(block)
                if file.tell() > _MOST_BYTES:
                    raise MadnisError(f"{url} is larger than any MG5 ({_MOST_BYTES:,} bytes)")
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise MadnisError(f"cannot download {url}: {error}") from None
    return checksum.hexdigest()


def _from_tarball(url: str, sha256: str, scratch: Path) -> Path:
    print(f"Downloading {url}", flush=True)
    tarball = scratch / "mg5.tar.gz"
    unpacked = scratch / "unpacked"
    found = _fetch(url, tarball)
    if found != sha256:
        raise MadnisError(f"the download has SHA-256 {found}, not {sha256}; nothing was kept")
    with tarfile.open(tarball) as archive:
        archive.extraction_filter = getattr(tarfile, "tar_filter", None)
        archive.extractall(unpacked)
    top = next(filter(is_mg5, unpacked.iterdir()), None)
    if not top:
        raise MadnisError(f"{url} holds no MG5")
    return top


def _obtain(url: str | None, sha256: str | None, scratch: Path) -> Path:
    """Unpack MG5 in `scratch`: from the tarball, or from conda-forge if the user has named none."""
    try:
        return _from_tarball(url or URL, (sha256 or SHA256).lower(), scratch)
    except MadnisError as error:
        if url or sha256:
            raise
        print(error)
    return conda.unpack(scratch)


def download(folder: Path, url: str | None = None, sha256: str | None = None) -> None:
    """Unpack MG5 as `folder`, unless one is there, and install the plugin."""
    if is_mg5(folder):
        print(f"MG5 is already in {folder}")
    elif folder.exists() and any(folder.iterdir()):
        raise MadnisError(f"{folder} is neither empty nor an MG5 installation")
    else:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".download", dir=folder.parent) as scratch:
            top = _obtain(url, sha256, Path(scratch))
            _configure(top / "input")
            top.replace(folder)
    print(f"Installed the plugin in {install(folder)}")


def _configure(folder: Path) -> None:
    """Keep our own copy from updating itself and from opening a browser."""
    (folder / ".autoupdate").unlink(missing_ok=True)
    target = folder / "mg5_configuration.txt"
    default = folder / ".mg5_configuration_default.txt"
    if default.exists() and not target.exists():
        shutil.copy(default, target)
    with target.open("a") as file:
        file.write(_QUIET)
