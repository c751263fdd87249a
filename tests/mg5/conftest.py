import pytest
from madnis_plugin.cli import install

from ..conftest import NO_MG5, missing
from .densities import install_set
from .nlo import mg5_for_nlo
from .support import Mg5


@pytest.fixture(scope="session")
def mg5(tmp_path_factory):
    if not install.is_mg5(install.default_mg5()):
        missing(f"{NO_MG5} at {install.default_mg5()}")
    return Mg5.copy(install.default_mg5(), tmp_path_factory.mktemp("mg5") / "mg5")


@pytest.fixture(scope="session")
def nlo_mg5(tmp_path_factory):
    return mg5_for_nlo(tmp_path_factory.mktemp("mg5"))


@pytest.fixture(scope="session")
def process(mg5, tmp_path_factory):
    """The process directory of some MG5 commands, written once and shared."""
    written = {}

    def get(*lines):
        if lines not in written:
            written[lines] = mg5.output(lines, tmp_path_factory.mktemp("process") / "proc")
        return written[lines]

    return get


@pytest.fixture(scope="module")
def lhapdf(tmp_path_factory):
    """The real library with a set of three members. Returns its `lhapdf-config`."""
    config, variables = install_set(tmp_path_factory.mktemp("sets"), members=3)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        yield config
