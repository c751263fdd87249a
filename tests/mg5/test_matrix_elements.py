"""`MatrixElements` against MG5's standalone output, and the amplitude library against HELAS."""

import ctypes
import itertools
import re
import shutil
import subprocess

import numpy as np
import pytest

from fortran_bridge import BridgeError, MatrixElements
from fortran_bridge.errors import TablesError
from fortran_bridge.files import TEMPLATES
from fortran_bridge.toolchain.engines import WAVE_FLAGS

from .test_written_faults import importing

pytestmark = pytest.mark.xdist_group("matrix elements")

LINES = (
    "define q = u d s",
    "generate g g > t t~ g g @1",
    "add process u q > z u q QED<=3 @2",
    "add process u u~ > t t~ h QED<=1 @3",
)
TTGG, TTH = [21, 21, 6, -6, 21, 21], [2, -2, 6, -6, 25]
MASSES = {6: 173.0, 23: 91.188, 25: 125.0}
# A twin of the Z with the W's width, a boson of spin 2, and a fermion of spin 3/2.
EXOTIC = {
    "particles": """
zp = Particle(32, 'zp', 'zp', 3, 1, Param.MZ, Param.WW, 'zp', 'zp', 0)
y = Particle(39, 'y', 'y', 5, 1, Param.MH, Param.WH, 'y', 'y', 0)
r = Particle(4006, 'r', 'r~', 4, 3, Param.MT, Param.WT, 'r', 'r~', 2/3)
rbar = r.anti()""",
    "lorentz": """
FFT = Lorentz('FFT', [2, 2, 5], 'P(1003,1)*Gamma(2003,2,1) + P(2003,1)*Gamma(1003,2,1)')
RFV = Lorentz('RFV', [4, 2, 3], 'Metric(1,3)*ProjM(2,1)')
FRV = Lorentz('FRV', [2, 4, 3], 'Metric(2,3)*ProjP(2,1)')""",
    "vertices": """
V_901 = Vertex('V_901', [P.c__tilde__, P.c, P.zp], ['Identity(1,2)'], [L.FFV1], {(0,0): C.GC_2})
V_902 = Vertex('V_902', [P.u__tilde__, P.u, P.y], ['Identity(1,2)'], [L.FFT], {(0,0): C.GC_2})
V_903 = Vertex('V_903', [P.rbar, P.u, P.a], ['Identity(1,2)'], [L.RFV], {(0,0): C.GC_2})
V_904 = Vertex('V_904', [P.u__tilde__, P.r, P.a], ['Identity(1,2)'], [L.FRV], {(0,0): C.GC_2})""",
}
# For each point, it prints the sum, and then each helicity with its square.
DRIVER = """\
program driver
  include 'nexternal.inc'
  integer :: nhel(nexternal, {helicities}), h, status
  common /process_nhel/ nhel
  double precision :: p(0:3, nexternal), alpha, square
  call setpara('card.dat')
  do
    read (*, *, iostat=status) alpha, p
    if (status /= 0) exit
    call update_as_param2(0d0, alpha)
    call smatrix(p, square)
    print *, 'sum', square
    do h = 1, {helicities}
      call smatrixhel(p, h, square)
      print *, 'term', nhel(:, h), square
    end do
  end do
end program
"""


def points(codes, n=11, masses=MASSES):
    """Collisions on shell, each with an energy of its own, and boosted along z."""
    rng = np.random.default_rng(1)
    outgoing = rng.normal(0, 150, (n, len(codes) - 2, 3))
    outgoing[..., :2] -= outgoing[..., :2].mean(axis=1, keepdims=True)
    squared = np.array([masses.get(abs(code), 0) for code in codes[2:]]) ** 2
    outgoing = np.dstack([np.sqrt(squared + (outgoing**2).sum(axis=2)), outgoing])
    energy, _, _, along = outgoing.sum(axis=1).T
    beams = [np.outer(energy + sign * along, [0.5, 0, 0, 0.5 * sign]) for sign in (1, -1)]
    return np.hstack([np.stack(beams, axis=1), outgoing])


@pytest.fixture(scope="module")
def squared(process):
    return MatrixElements(process(*LINES).folder)


@pytest.fixture(scope="module")
def standalone(mg5, tmp_path_factory):
    return standalone_of(mg5, LINES, tmp_path_factory.mktemp("standalone") / "proc")


def standalone_of(mg5, lines, root):
    mg5.run([*lines, "output standalone proc"], root.parent)

    def evaluate(name, momenta, alpha_s=0.118, **changes):
        """The sums, and the terms by their helicities."""
        (folder,) = root.glob(f"SubProcesses/P*_{name}")
        card = (root / "Cards/param_card.dat").read_text()
        for key, value in changes.items():
            card = re.sub(rf"\S+(?= # {key} )", str(value), card)
        (folder / "card.dat").write_text(card)
        if not (folder / "driver").exists():
            count = re.search(r"NCOMB=(\d+)", (folder / "matrix.f").read_text())[1]
            (folder / "driver.f90").write_text(DRIVER.format(helicities=count))
            sources = "driver.f90", "matrix.f", "-L../../lib", "-ldhelas", "-lmodel"
            command = ["gfortran", "-w", "-ffixed-line-length-132", *sources, "-o", "driver"]
            subprocess.run(command, cwd=folder, check=True)
        rows = np.c_[np.broadcast_to(alpha_s, len(momenta)), momenta.reshape(len(momenta), -1)]
        given = "".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist())
        printed = subprocess.check_output(["./driver"], cwd=folder, input=given, text=True)
        terms = {}
        for *helicity, value in map(str.split, re.findall(r"(?m)^ term(.*)", printed)):
            terms.setdefault(tuple(map(int, helicity)), []).append(float(value))
        return np.array(re.findall(r"(?m)^ sum(.*)", printed), float), terms

    return evaluate


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("gg_ttxgg", TTGG),
        ("uu_zuu", [2, 2, 23, 2, 2]),
        ("ud_zud", [2, 1, 23, 2, 1]),
        ("uux_ttxh", TTH),
    ],
)
def test_sums_and_helicities_are_those_of_mg5(squared, standalone, name, codes):
    momenta = points(codes)
    alpha_s = np.linspace(0.09, 0.2, len(momenta))
    sums, terms = standalone(name, momenta, alpha_s)
    np.testing.assert_allclose(squared(momenta, codes, alpha_s=alpha_s), sums, rtol=1e-10)
    table, ours = squared.by_helicity(momenta, codes, alpha_s=alpha_s)
    # MG5's `smatrixhel` does not average over the four helicities of the beams.
    theirs = np.array([terms.pop(tuple(row)) for row in table.tolist()]).T / 4
    assert not terms
    assert (np.abs(ours - theirs).sum(axis=1) < 1e-10 * sums).all()
    largest = np.argsort(-theirs, axis=1)[np.arange(len(sums)), np.arange(len(sums)) % 4]
    given = squared(momenta, codes, alpha_s=alpha_s, helicities=table[largest])
    np.testing.assert_allclose(given, theirs[np.arange(len(sums)), largest], rtol=1e-10)


def test_high_spins_and_two_widths_of_one_mass(mg5, tmp_path):
    lines = [importing(mg5, "sm", EXOTIC, tmp_path), "generate c c > c c QED=2"]
    momenta = points([4] * 4)
    with pytest.raises(BridgeError, match=r"MDL_WW or MDL_WZ.*zerowidth_tchannel False"):
        MatrixElements(mg5.output(lines, tmp_path / "zeroed").folder)(momenta, [4] * 4)
    lines += ["add process u u~ > y g", "add process u u~ > r r~", "set zerowidth_tchannel False"]
    squared = MatrixElements(mg5.output(lines, tmp_path / "kept").folder)
    standalone = standalone_of(mg5, lines, tmp_path / "proc")
    cases = {"cc_cc": [4] * 4, "uux_yg": [2, -2, 39, 21], "uux_rrx": [2, -2, 4006, -4006]}
    for name, codes in cases.items():
        momenta = points(codes, masses={39: 125.0, 4006: 173.0})
        sums, _ = standalone(name, momenta)
        assert sums.all()
        np.testing.assert_allclose(squared(momenta, codes, alpha_s=0.118), sums, rtol=1e-10)


def test_parameters_last_for_one_call(squared, standalone):
    momenta, lighter = points(TTGG), points(TTGG, masses={6: 150})
    before = squared(momenta, TTGG)
    np.testing.assert_allclose(before, standalone("gg_ttxgg", momenta)[0], rtol=1e-10)
    expected, _ = standalone("gg_ttxgg", lighter, 0.13, MT=150, WT=20)
    for parameters in ({"MT": 150, "wt": 20}, {("mass", 6): 150, ("DECAY", 6): 20}):
        found = squared(lighter, TTGG, alpha_s=0.13, parameters=parameters)
        np.testing.assert_allclose(found, expected, rtol=1e-10)
    assert (squared(momenta, TTGG) == before).all()


def test_any_order_and_flavours_for_each_point(squared, standalone):
    momenta = points([2, 1, 23, 2, 1], 6)
    codes = np.array([[2, 1, 23, 2, 1], [2, 2, 23, 2, 2], [2, 3, 23, 2, 3]] * 2)
    each = [standalone(name, momenta)[0] for name in ("ud_zud", "uu_zuu", "us_zus")]
    expected = np.choose(codes[:, 1] - 1, each)
    table, terms = squared.by_helicity(momenta, codes)
    for order in ([0, 1, 2, 3, 4], [1, 0, 2, 3, 4], [1, 0, 3, 4, 2]):
        given = momenta[:, order], codes[:, order]
        np.testing.assert_allclose(squared(*given), expected, rtol=1e-10)
        row = terms[0].argmax()
        one = squared(*given, helicities=table[row, order])
        np.testing.assert_allclose(one, terms[:, row], rtol=1e-10)
        moved, found = squared.by_helicity(*given)
        assert found[:, moved.tolist().index(table[row, order].tolist())] == pytest.approx(
            one, 1e-10, 0
        )
    assert squared(momenta[:0], codes[0]).shape == (0,)


def test_a_coupling_that_the_card_turns_off_and_two_open_handles(squared, process, tmp_path):
    root = shutil.copytree(process(*LINES).folder, tmp_path / "proc", symlinks=True)
    card = root / "Cards/param_card.dat"
    card.write_text(re.sub(r"(?i)\S+(?= # ymt )", "0.0", card.read_text()))
    without, momenta = MatrixElements(root, process=3), points(TTH)
    assert without.flavours == [tuple(TTH)]
    assert not without(momenta, TTH).any()
    assert (without(momenta, TTH, parameters={"ymt": 173}) == squared(momenta, TTH)).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"momenta": np.ones((5, 4))}, r"shape \(n, particles, 4\), not \(5, 4\)"),
        ({"flavours": TTGG}, r"flavours must have the shape \(5,\) or \(11, 5\)"),
        ({"flavours": [1, -1, 6, -6, 25]}, r"no flavours \[1, -1, 6, -6, 25\]"),
        ({"flavours": [2, -2, 6, -6, 25.5]}, "whole numbers"),
        ({"helicities": [1, 1, 1, 0, 0]}, r"particle -6 must be one of \[-1, 1\]"),
        ({"alpha_s": [0.1, 0.2]}, "one number or 11"),
        ({"alpha_s": -1}, "none negative"),
        ({"parameters": {"MW": 80}}, "'MW' is no input.*MZ"),
        ({"parameters": {("mass", 99): 80}}, "no input"),
        ({"parameters": {"MT": "auto"}}, "finite number"),
    ],
)
def test_bad_input_is_named(squared, change, cause):
    with pytest.raises(ValueError, match=cause):
        squared(**{"momenta": points(TTH), "flavours": TTH} | change)


def test_other_directories_and_wrong_tables_are_refused(process, tmp_path, monkeypatch):
    with pytest.raises(BridgeError, match="not a MadEvent process directory"):
        MatrixElements(tmp_path)
    monkeypatch.setattr(
        "fortran_bridge.amplitudes.table._halves", lambda _, name: [(name, 0, (1, 1))]
    )
    with pytest.raises(TablesError, match="at a test point"):
        MatrixElements(process(*LINES).folder)(points(TTH), TTH)


def test_a_wavefunction_from_the_caller_stands_in_for_a_particle(squared):
    """|M|² is quadratic in the wavefunction of the Higgs boson, whose momentum is then not read."""
    momenta = points(TTH)
    expected = squared(momenta, TTH)
    amplitudes, (divisor,) = squared._built[squared._find(tuple(TTH))[0].directory]
    couplings = amplitudes.couplings(0, squared._inputs.values({}), np.empty(0))
    energy, x, y, z = momenta[:, 4].T
    size = np.arange(len(momenta)) + 2j
    waves = {4: np.c_[energy + 1j * z, x + 1j * y, size]}
    momenta[:, 4] = np.nan
    found = amplitudes.run(0, momenta, couplings, waves=waves)[:, 0] / divisor
    np.testing.assert_allclose(found, abs(size) ** 2 * expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("kind", "routine", "helicities"),
    [
        (1, "ixxxxx", (-1, 1)),
        (2, "oxxxxx", (-1, 1)),
        (3, "vxxxxx", (-1, 1, 0)),
        (4, "irxxxx", (-3, 3, -1, 1)),
        (5, "orxxxx", (-3, 3, -1, 1)),
        (6, "txxxxx", (-2, 2, -1, 1, 0)),
    ],
)
def test_wavefunctions_are_those_of_helas(waves, kind, routine, helicities):
    """Up to spin 1 they have the same bits."""
    directions = [
        *np.random.default_rng(0).normal(0, 90, (50, 3)),
        (0, 0, 70),
        (0, 0, -70),
        (0, 0, 0),
    ]
    for mass, sign, vector in itertools.product((0.0, 80.0, -80.0), (1, -1), directions):
        at_rest, backward = not np.any(vector), tuple(vector) == (0, 0, -70)
        # HELAS's own spin 3/2 is not normalised or not of that spin in two corners.
        if kind in (4, 5) and ((backward and not mass) or (at_rest and (kind == 5 or mass < 0))):
            continue
        if at_rest and not mass:
            continue
        p = np.array([np.sqrt(mass**2 + np.dot(vector, vector)), *vector])
        for helicity in helicities if mass else helicities[:2]:
            ours, theirs = np.zeros((2, 18), complex)
            state = np.int32([0, kind, 0, sign, 0, 0, 0])
            waves.mn_external_wave(
                state.ctypes, p.ctypes, ctypes.c_double(mass), helicity, ours.ctypes
            )
            scalars = np.array([mass]), np.int32([helicity]), np.int32([sign])
            getattr(waves, f"{routine}_")(p.ctypes, *(x.ctypes for x in scalars), theirs.ctypes)
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-13 * (kind > 3))


@pytest.fixture(scope="module")
def waves(mg5, tmp_path_factory):
    folder = tmp_path_factory.mktemp("waves")
    helas = mg5.folder / "aloha/template_files/aloha_functions.f"
    fortran = "-O1", "-fcx-limited-range", "-fno-signed-zeros", "-ffixed-line-length-132"
    for command in (
        [*WAVE_FLAGS, "-c", TEMPLATES / "amplitudes/waves.c"],
        [*fortran, "-shared", helas, "waves.o", "-o", "both.so"],
    ):
        subprocess.run(["gfortran", "-w", "-fPIC", *command], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "both.so"))
