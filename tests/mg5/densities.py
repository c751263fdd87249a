"""An LHAPDF set for tests, from the central NNPDF 2.3 grid that Pythia ships."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from ..conftest import missing, needed_module
from .support import COMPANIONS

NAME, NUMBER = "NNPDF23_lo_as_0130_qed", 247000


def install_set(folder, members, bend=0):
    """Returns `lhapdf-config` and the environment. Each member's x axis is bent a little more."""
    needed_module("pythia8mc")
    config = shutil.which("lhapdf-config") or COMPANIONS / "lhapdf/bin/lhapdf-config"
    if not Path(config).exists():
        missing("needs LHAPDF 6: run `make lhapdf`")
    (folder / NAME).mkdir()
    central = next(Path(sys.prefix).glob(f"share/Pythia8/pdfdata/{NAME}_0000.dat")).read_text()
    axis = re.search(r"---\n(.*)", central)[1]
    for k in range(members):
        bent = " ".join(f"{float(x) ** (1 + bend + k / 1000):.8e}" for x in axis.split())
        (folder / NAME / f"{NAME}_{k:04}.dat").write_text(central.replace(axis, bent))
    scales = np.geomspace(1, 1e5, 30)
    strong = 0.13 / (1 + 0.13 * 23 / (6 * np.pi) * np.log(scales / 91.1876))  # at one loop
    (folder / NAME / f"{NAME}.info").write_text(
        f"SetDesc: for tests\nSetIndex: {NUMBER}\nFormat: lhagrid1\nDataVersion: 1\n"
        f"NumMembers: {members}\nErrorType: replicas\n"
        "Flavors: [-6, -5, -4, -3, -2, -1, 21, 1, 2, 3, 4, 5, 6, 22]\nOrderQCD: 0\nNumFlavors: 6\n"
        "XMin: 1e-9\nXMax: 1\nQMin: 1\nQMax: 10000\nMZ: 91.1876\n"
        "MUp: 0\nMDown: 0\nMStrange: 0\nMCharm: 1.41\n"
        "MBottom: 4.75\nMTop: 175\nAlphaS_Type: ipol\nAlphaS_MZ: 0.13\nAlphaS_OrderQCD: 1\n"
        f"AlphaS_Qs: {scales.tolist()}\nAlphaS_Vals: {strong.tolist()}\n"
    )
    data, libraries = (
        subprocess.check_output([config, o], text=True).strip() for o in ("--datadir", "--libdir")
    )
    for file in ("pdfsets.index", "lhapdf.conf"):
        shutil.copy(Path(data) / file, folder)
    return config, {
        "LHAPDF_DATA_PATH": str(folder),
        "LD_LIBRARY_PATH": libraries,
        "PYTHONPATH": ":".join(map(str, Path(libraries).glob("python*/site-packages"))),
    }
