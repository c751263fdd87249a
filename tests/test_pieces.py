"""Routines are regrouped so that directories share objects, and each keeps its own results."""

import subprocess

import pytest

from fortran_bridge.amcatnlo.objects import Objects
from fortran_bridge.amcatnlo.pieces import pieces_of
from fortran_bridge.amcatnlo.sources import Source
from fortran_bridge.errors import BridgeError
from fortran_bridge.toolchain import Toolchain, compiling_pool

LARGE = """\
      integer function own()
      include 'list.inc'
      own = number
      end
c     The same everywhere.
      integer function twice(n)
      twice = 2 * n
      end
"""
MAIN = """\
      integer own, twice
      print *, twice(own())
      end
"""


def build(root, files, numbers=(1, 2), family=""):
    """Compile and run `files` in a directory for each number. Return the outputs and objects."""
    directories = []
    for k, number in enumerate(numbers):
        folder = root / f"P{k}"
        folder.mkdir(exist_ok=True)
        (folder / "list.inc").write_text("      include 'deeper.inc'\n")
        (folder / "deeper.inc").write_text(f"      parameter (number = {number})\n")
        texts = {name: text.replace("PROCESS", folder.name) for name, text in files.items()}
        directories.append(
            [Source(n, folder / n, text, ("-O",), (folder,), family) for n, text in texts.items()]
        )
    tools = Toolchain(["gfortran"], root / "objects")
    with compiling_pool(1) as pool:
        objects = [
            Objects(tools, pool, root / f"P{k}/pieces", pieces).of(files)
            for k, pieces in enumerate(pieces_of(directories))
        ]
    outputs = []
    for k, inputs in enumerate(objects):
        tools.link(root / f"P{k}/program", inputs, [])
        outputs.append(subprocess.check_output(root / f"P{k}/program", text=True).split())
    return outputs, list(map(set, objects))


def test_only_the_routine_that_includes_a_directorys_list_is_compiled_for_each(tmp_path):
    outputs, (first, second, third) = build(tmp_path, {"large.f": LARGE, "main.f": MAIN}, (1, 2, 1))
    assert outputs == [["2"], ["4"], ["2"]]
    assert first == third
    assert (len(first & second), len(first - second)) == (2, 1)


def test_a_family_is_one_object_whatever_its_comments_say(tmp_path):
    files = {"large.f": LARGE, "main.f": f"C     Process: PROCESS\n{MAIN}"}
    outputs, (first, second) = build(tmp_path, files, (3, 3), family="family.f")
    assert outputs == [["6"], ["6"]]
    assert first == second
    assert len(first) == 1


def test_routines_that_give_one_common_block_its_values_stay_together(tmp_path):
    """As two of MadLoop's do. Apart, they would define the block twice."""
    block = "      common /both/ i, j(2)\n"
    values = f"{block}      data j\n     & /8, 9/\n      end\n"
    files = {
        "large.f": f"      subroutine a\n      include 'list.inc'\n{values}"
        f"      subroutine b\n{values}",
        "main.f": f"{block}      print *, j\n      end\n",
    }
    assert build(tmp_path, files)[0] == [["8", "9"]] * 2


def test_a_routine_follows_a_module_that_it_uses(tmp_path):
    """The text of `own` is the same in both directories, and stands before the module."""
    user = LARGE.replace("include 'list.inc'", "use lists")
    module = "      module lists\n      include 'list.inc'\n      end module lists\n"
    assert build(tmp_path, {"large.f": user + module, "main.f": MAIN})[0] == [["2"], ["4"]]


def test_a_file_with_inner_routines_stays_whole(tmp_path):
    inner = "      contains\n      subroutine inner\n      end subroutine\n      end\nc"
    files = {"large.f": LARGE.replace("      end\nc", inner), "main.f": MAIN}
    assert build(tmp_path, files)[0] == [["2"], ["4"]]


def test_an_error_names_the_users_file_and_line(tmp_path):
    with pytest.raises(BridgeError, match=r"cuts\.f:7:"):
        build(tmp_path, {"cuts.f": LARGE.replace("2 * n", "2 * ("), "main.f": MAIN})
