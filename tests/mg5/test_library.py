"""What the library does with one seed for many points, and with a user's `stop`."""

import shutil

import numpy as np
import pytest

from fortran_bridge import BridgeError, open_process

pytestmark = pytest.mark.xdist_group("user faults")


@pytest.fixture(scope="module")
def folder(process):
    """Each point chooses among flavours of unequal size, and between two mirror images."""
    return process("generate p p > e+ e-", "# for the library").folder


def test_one_seed_for_all_points_gives_the_right_mean(folder):
    (library,) = open_process(folder).values()
    n = 40_000
    unit = np.random.default_rng(0).random((n, library.dims))
    expected = library(unit, 0, np.arange(n))
    for seed in (1, 2, [3]):
        found = library(unit, 0, seed)
        assert set(found.choice) == set(expected.choice)
        difference = found.value - expected.value
        assert abs(difference.mean()) < 4 * difference.std() / n**0.5
    assert (library(unit, 0, 1).value == library(unit, 0, 1).value).all()
    assert library(unit[5:6], 0, 5).value[0] == expected.value[5]
    for seed in (-1, 1.5, np.nan):
        with pytest.raises(ValueError, match="a seed must be a whole number"):
            library(unit, 0, seed)
    library.close()


@pytest.mark.parametrize(
    ("statement", "said"),
    [
        ("stop 'my own 100%s reason'", "STOP my own 100%s reason"),
        pytest.param("error stop 7", "ERROR STOP 7", marks=pytest.mark.slow),
    ],
)
def test_the_text_of_a_stop_is_in_the_error(folder, tmp_path, statement, said):
    copy = shutil.copytree(folder, tmp_path / "proc", symlinks=True)
    source = copy / "SubProcesses/dummy_fct.f"
    source.write_text(source.read_text().replace("dummy_cuts=.true.", statement))
    with pytest.raises(BridgeError, match=said):
        for library in open_process(copy).values():
            library(np.random.default_rng(0).random((1000, library.dims)), 0, 1)
