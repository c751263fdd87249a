"""The C that writes events stays inside its buffer, and says why where an event does not fit."""

import pytest

from fortran_bridge import BridgeError, ProcessLibrary
from fortran_bridge.files import TEMPLATES
from fortran_bridge.runtime.interface import weight_field
from fortran_bridge.runtime.manifest import LIBRARY
from fortran_bridge.toolchain.compiler import Toolchain

# A process of two particles, whose events are whatever their record asks for.
PROCESS = """
#include <stdint.h>
#include <string.h>
#include "interface.h"
void mn_put_line(const char *, int);
void mn_put_particles(int, int, double, double, double, double, const int32_t *, const double *);
void open_log(const char *path, int length) {}
void flush_log(void) {}
void process_open(mn_shape *shape) { *shape = (mn_shape){1, 2, 1, 1, 1, 5, 1}; }
void process_describe(int32_t *group, int32_t *reach) { *group = 0, *reach = 1; }
void process_point(void) {}
void process_refine(void) {}
void process_event(const double *record) {
    static char line[100000];
    int32_t codes[700];
    double momenta[500], real = record[3];
    for (int k = 0; k < 700; k++) codes[k] = record[2], momenta[k % 500] = real;
    mn_put_particles(record[0], record[1], 1, real, real, real, codes, momenta);
    mn_put_line(memset(line, '#', sizeof line), record[4]);
}
"""
ROOM = 4096 + 512 * 2


@pytest.fixture(scope="module")
def event(tmp_path_factory):
    folder = tmp_path_factory.mktemp("event_text")
    (folder / "process.c").write_text(PROCESS)
    tools = Toolchain(["gfortran"], folder / "cache")
    process = tools.compile(folder / "process.c", [], [TEMPLATES / "library"])
    tools.link_library(folder / LIBRARY, [process], capabilities=())
    with ProcessLibrary(folder) as library:

        def write(particles=2, process=1, integer=1, real=1.0, line=0):
            return library.events([[particles, process, integer, real, line]] * 2)[0]

        yield write


def test_an_event_may_fill_its_room_to_the_last_byte(event):
    spare = ROOM - len(event()) // 2
    assert len(event(line=spare)) == 2 * ROOM
    with pytest.raises(BridgeError, match=f"longer than the {ROOM} bytes"):
        event(line=spare + 1)


@pytest.mark.parametrize("real", [-1.7e308, -2.3e-308, -5e-324, 999999.999999999, 1.0000001e-8])
def test_the_longest_numbers_are_written_whole(event, real):
    text = event(particles=20, process=999_999, integer=-(2**31), real=real)
    assert text[weight_field()] == b"+1.0000000e+00"
    row = text.splitlines()[21].split()
    assert row[:11] == [b"-2147483648"] * 6 + [b"%+.10e" % real] * 3 + [b"%.10e" % real] * 2


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"particles": 60}, "longer than"),
        ({"line": 100_000}, "longer than"),
        ({"line": -1}, "the length -1"),
        ({"particles": 100}, "100 particles"),
        ({"particles": -1}, "-1 particles"),
        ({"process": 1_000_022}, "process number 1000022"),
    ],
)
def test_what_does_not_fit_is_an_error(event, record, cause):
    with pytest.raises(BridgeError, match=cause):
        event(**record)


def test_a_capability_that_the_process_does_not_have_cannot_be_declared(tmp_path):
    (tmp_path / "process.c").write_text(PROCESS)
    tools = Toolchain(["gfortran"], tmp_path / "cache")
    process = tools.compile(tmp_path / "process.c", [], [TEMPLATES / "library"])
    with pytest.raises(BridgeError, match="process_notes"):
        tools.link_library(tmp_path / LIBRARY, [process], capabilities=["NOTES"])
