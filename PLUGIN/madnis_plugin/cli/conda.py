"""Takes MG5 from conda-forge, without the packages that it depends on.

MG5 runs without them, and some mirrors of the channel lack them.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from pathlib import Path

from ..standalone.errors import MadnisError

CLIENTS = ("micromamba", "mamba", "conda")
_PACKAGE, _VERSION = "mg5amcnlo", "3.5.7"


def _ask(client: str, *arguments: str) -> str:
    # What we need of the package is text, so the one for this platform serves all.
    environment = os.environ | {"CONDA_SUBDIR": "linux-64"}
    done = subprocess.run(
        [client, *arguments], env=environment, stdin=subprocess.DEVNULL, capture_output=True,
        text=True, errors="replace", check=False,
    )  # fmt: skip
    if done.returncode:
        last = (done.stdout + done.stderr).strip().rpartition("\n")[2]
        raise MadnisError(f"`{Path(client).name} {arguments[0]}` failed: {last}")
    return done.stdout


def _dangling(folder: str, names: list[str]) -> list[str]:
    """List the links into the packages that we left out."""
    return [name for name in names if not Path(folder, name).exists()]


def unpack(scratch: Path) -> Path:
    """Fetch MG5, and return its folder somewhere in `scratch`."""
    client = next(filter(None, map(shutil.which, CLIENTS)), None)
    if not client:
        raise MadnisError(f"none of {', '.join(CLIENTS)} is on the PATH")
    print(f"Taking {_PACKAGE} {_VERSION} from conda-forge", flush=True)
    channel = "--override-channels", "--channel", "conda-forge"
    found = _ask(client, "search", "--json", *channel, f"{_PACKAGE}={_VERSION}")
    urls = re.findall(rf'"url": *"([^"]*/{_PACKAGE}-{_VERSION}-[^"]*)"', found)
    if not urls:
        raise MadnisError(f"conda-forge has no {_PACKAGE} {_VERSION}")
    # Given by its address, a package is installed alone.
    _ask(client, "create", "--yes", "--prefix", str(scratch / "conda"), max(urls))
    top = Path(shutil.copytree(scratch / "conda/MG5_aMC", scratch / "mg5", ignore=_dangling))
    # It names the compilers and tools of those packages.
    shutil.copy(top / "input/.mg5_configuration_default.txt", top / "input/mg5_configuration.txt")
    leave_loops_to_cuttools(top)
    return top


def leave_loops_to_cuttools(top: Path) -> None:
    """Turn off the other reduction libraries, unless this MG5 has them."""
    iregi = top / "vendor/IREGI"
    if not iregi.exists() or (iregi / "src/makefile_ML5_lib").exists():
        return
    shutil.rmtree(iregi)
    # MG5 refuses a build by another compiler, and makes its own if there is none.
    shutil.rmtree(top / "vendor/CutTools/includects")
    with (top / "input/mg5_configuration.txt").open("a") as file:
        file.write("\nninja = None\ncollier = None\n")
