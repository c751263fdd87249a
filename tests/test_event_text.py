"""The C that writes events stays inside its buffer, and says why where an event does not fit."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from madnis_plugin.standalone import lhe

from fortran_bridge import BridgeError, ProcessLibrary
from fortran_bridge.files import TEMPLATES
from fortran_bridge.runtime.interface import weight_field
from fortran_bridge.runtime.manifest import LIBRARY
from fortran_bridge.toolchain.compiler import Toolchain

# A process of two particles, whose events are whatever their record asks for. Without any
# particles, an event is one number in Fortran's format.
PROCESS = """
#include <stdint.h>
#include <string.h>
#include "interface.h"
void mn_put_line(const char *, int);
void mn_put_particles(int, int, double, double, double, double, const int32_t *, const double *);
void mn_put_decimal(double, int, int, int);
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
    if (record[0] == 0) return mn_put_decimal(real, record[1], record[2], 'E');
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


def decimal(event, real, width, digits):
    text = event(particles=0, process=width, integer=digits, real=real).decode()
    return text[: len(text) // 2]


@pytest.mark.parametrize(
    ("real", "width", "digits", "text"),
    [
        (173.0, 24, 17, "  0.17300000000000000E+03"),
        (-0.33, 24, 17, " -0.33000000000000002E+00"),
        (-1.5e-5, 14, 8, " -.15000000E-04"),
        (0.0, 10, 4, " 0.0000E+00"),
        (9.99996, 10, 4, " 0.1000E+02"),
        (0.1, 10, 4, " 0.1000E+00"),
        (1e-200, 10, 4, " 0.1000E-199"),
    ],
)
def test_nlo_has_fortrans_columns(event, real, width, digits, text):
    assert decimal(event, real, width, digits) == text


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_at_nlo_keeps_all_its_digits(event, real):
    assert float(decimal(event, real, 24, 17)) == pytest.approx(real, rel=2.3e-16, abs=0)
    assert float(decimal(event, real / 2, 14, 8)) == pytest.approx(real / 2, rel=5.1e-8, abs=5e-324)


def test_an_event_with_a_number_that_is_none_is_an_error(event):
    with pytest.raises(BridgeError, match="the number nan"):
        decimal(event, float("nan"), 14, 8)


@pytest.mark.parametrize("tag", [b"<event>", b"  <event npLO=' -1 ' npNLO=' 1 '>"])
def test_the_further_weights_follow_an_events_own(tag):
    text = b"%s\n 2      1 %s 91\n<rwgt>\n<wgt id='1'> %s </wgt>\n</rwgt>\n<scales a='1'></scales>"
    given = text % (tag, b"-1.0000000e+00", b"-.123456789E+01")
    expected = text % (tag, b"-2.0000000e+01", b"+2.4691e+01")
    assert lhe.with_weight(given, -20.0, weight_field()) == expected


def test_a_capability_that_the_process_does_not_have_cannot_be_declared(tmp_path):
    (tmp_path / "process.c").write_text(PROCESS)
    tools = Toolchain(["gfortran"], tmp_path / "cache")
    process = tools.compile(tmp_path / "process.c", [], [TEMPLATES / "library"])
    with pytest.raises(BridgeError, match="process_notes"):
        tools.link_library(tmp_path / LIBRARY, [process], capabilities=["NOTES"])
