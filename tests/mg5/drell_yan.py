"""The cross section of p p > e+ e- by quadrature, from the textbook formula.

It shares only the parameters and the grid of parton densities with a launch. The grid is read by
MG5's own routine, which a launch replaces. The factorisation scale is the mass of the leptons.
"""

import subprocess

import numpy as np

PROCESS = "generate p p > e+ e-"
SCALE = {"dynamical_scale_choice": 4}
# Twice the nodes change the result by less than this.
ACCURACY = 1e-4
MZ, WZ, ALPHA, G_FERMI = 91.188, 2.441404, 1 / 132.507, 1.16639e-5
PICOBARNS = 0.3893794e9
# PDG code, charge and weak isospin.
QUARKS = (1, -1 / 3, -0.5), (2, 2 / 3, 0.5), (3, -1 / 3, -0.5), (4, 2 / 3, 0.5)
READER = """
double precision :: x, scale, values(-6:7)
call NNPDFDriver('NNPDF23_lo_as_0130_qed_mem0.grid')
call NNinitPDF(0)
open (20, file='points')
open (21, file='values')
do
  read (20, *, end=1) x, scale
  call NNevolvePDF(x, scale, values)
  write (21, '(9es18.9e3)') values(0:4), values(-4:-1)
end do
1 end
"""


def _gauss(edges, nodes):
    """Points and weights between each two `edges`, which run along the last axis."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    lower, width = edges[..., :-1, None], np.diff(edges)[..., None]
    shape = (*edges.shape[:-1], -1)
    return (lower + width * (x + 1) / 2).reshape(shape), (width * w / 2).reshape(shape)


def _couplings(s, charge, isospin):
    """The sum over helicities of the squared photon and Z exchange, with 1 for a unit charge."""
    cos2 = 0.5 + np.sqrt(0.25 - np.pi * ALPHA / (np.sqrt(2) * G_FERMI * MZ**2))
    sin2 = 1 - cos2
    z = s / (s - MZ**2 + 1j * MZ * WZ) / (sin2 * cos2)
    return sum(
        abs(-charge + quark * electron * z) ** 2
        for quark in (isospin - charge * sin2, -charge * sin2)
        for electron in (-0.5 + sin2, sin2)
    )


class DrellYan:
    def __init__(self, process, folder):
        """Compiles the reader of the densities in `folder`."""
        self.folder = folder
        (folder / "reader.f90").write_text(READER)
        (folder / "Pdfdata").symlink_to(process.folder / "lib/Pdfdata")
        stock = (process.folder / "Source/PDF" / name for name in ("NNPDFDriver.f", "opendata.f"))
        flags = "-O", "-w", "-ffixed-line-length-132", "-o", "reader"
        subprocess.run(["gfortran", *flags, "reader.f90", *stock], cwd=folder, check=True)

    def _densities(self, x, scale):
        """x f(x), with the PDG code as the first index."""
        points = np.stack(np.broadcast_arrays(x, scale), axis=-1).reshape(-1, 2)
        np.savetxt(self.folder / "points", points)
        subprocess.run(["./reader"], cwd=self.folder, check=True, stdout=subprocess.DEVNULL)
        return np.loadtxt(self.folder / "values").T.reshape(9, *x.shape)

    def cross_section(self, ebeam1=6500, ebeam2=6500, ptl=10, etal=2.5, nodes=8):
        """In pb, for these settings of the run card."""
        energy, beam_rapidity = 2 * np.sqrt(ebeam1 * ebeam2), np.log(ebeam1 / ebeam2) / 2
        edges = np.array([2 * ptl, 2.2 * ptl, 3 * ptl, 70, 86, MZ, 96, 120, 300, 1500, energy])
        log_mass, mass_weight = _gauss(np.log(np.unique(edges.clip(2 * ptl))), nodes)
        mass = np.exp(log_mass)[:, None]
        # In the leptons' rest frame, each has a rapidity of at most this by the cut on pT.
        widest = np.arccosh(mass / (2 * ptl))
        kinks = np.maximum(etal - widest, 0) * [-1, 1]
        edges = np.hstack([np.full_like(mass, -etal), kinks, np.full_like(mass, etal)])
        reach = np.log(energy / mass)
        y, y_weight = _gauss(edges.clip(beam_rapidity - reach, beam_rapidity + reach), nodes)
        cosine = np.tanh(np.minimum(widest, etal - abs(y)))
        first, second = (
            self._densities(np.minimum(mass / energy * np.exp(side * (y - beam_rapidity)), 1), mass)
            for side in (1, -1)
        )
        flavours = sum(
            (first[code] * second[-code] + first[-code] * second[code])
            * _couplings(mass**2, charge, isospin)
            for code, charge, isospin in QUARKS
        )
        partonic = np.pi * ALPHA**2 / (24 * mass**2) * (2 * cosine + 2 * cosine**3 / 3)
        # dx1 dx2 / (x1 x2) = 2 dlog(mass) dy
        return PICOBARNS * 2 * mass_weight @ (y_weight * flavours * partonic).sum(axis=1)
