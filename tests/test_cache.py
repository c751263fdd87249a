"""The user's cache of objects: with the real compiler, on a small Fortran file."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pytest

from fortran_bridge import BridgeError
from fortran_bridge.toolchain import Toolchain
from fortran_bridge.toolchain.cache import Cache, users_cache

SOURCE = (
    "module answers\ncontains\ninteger function answer()\nanswer = 42\nend function\nend module\n"
)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "answer.f90").write_text(SOURCE)
    return tmp_path / "answer.f90"


def counting_compiler(folder, version=""):
    """A `gfortran` in `folder`. The function that it returns counts its compilations so far."""
    folder.mkdir(exist_ok=True)
    log = folder / "compilations"
    log.touch()
    (folder / "gfortran").write_text(
        "#!/bin/sh\n"
        f'case "$*" in *--version*) echo "{version}";; *" -o "*) echo >> "{log}";; esac\n'
        'exec gfortran "$@"\n'
    )
    (folder / "gfortran").chmod(0o755)
    return lambda: len(log.read_text())


def compiled(source, cache, build, compiler=("gfortran",), flags=()):
    """The files that a build in a new folder gets."""
    tools = Toolchain(list(map(str, compiler)), source.parent / f"build{build}", others=[cache])
    folder = tools.compile(source, flags).parent
    tools.forget_others()
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_second_build_takes_the_object_and_its_modules_from_the_cache(source, tmp_path):
    count, cache = counting_compiler(tmp_path / "bin"), Cache(tmp_path / "cache", 1e6)
    first, second = (compiled(source, cache, k, [tmp_path / "bin/gfortran"]) for k in (1, 2))
    assert sorted(first) == ["answers.mod", "checksums.json", "object.o"]
    assert (first, count()) == (second, 1)


@pytest.mark.parametrize("change", ["version", "argument", "flag", "source", "include"])
def test_whatever_could_change_the_object_compiles_it_again(source, tmp_path, change):
    count, cache = counting_compiler(tmp_path / "bin"), Cache(tmp_path / "cache", 1e6)
    compiler, flags = [tmp_path / "bin/gfortran"], []
    source.write_text(SOURCE.replace("answer = 42", "include 'answer.inc'"))
    (tmp_path / "answer.inc").write_text("answer = 42\n")
    compiled(source, cache, 1, compiler)
    {
        "version": lambda: counting_compiler(tmp_path / "bin", "of next year"),
        "argument": lambda: compiler.append("-fdefault-integer-8"),
        "flag": lambda: flags.append("-O2"),
        "source": lambda: source.write_text(SOURCE),
        "include": lambda: (tmp_path / "answer.inc").write_text("answer = 43\n"),
    }[change]()
    compiled(source, cache, 2, compiler, flags)
    assert count() == 2


def test_an_object_for_this_very_cpu_is_not_kept(source, tmp_path):
    compiled(source, Cache(tmp_path / "cache", 1e6), 1, flags=["-mtune=native"])
    assert not list(tmp_path.glob("cache/*"))


@pytest.mark.parametrize("damage", ["empty", "cut", "altered"])
def test_a_damaged_entry_is_compiled_again_and_replaced(source, tmp_path, damage):
    count, cache = counting_compiler(tmp_path / "bin"), Cache(tmp_path / "cache", 1e6)
    build = partial(compiled, source, cache, compiler=[tmp_path / "bin/gfortran"])
    sound = build(1)
    (entry,) = cache.folder.iterdir()
    whole = entry.read_bytes()
    damaged = {"empty": b"", "cut": whole[:-30], "altered": whole.replace(b"ELF", b"ELK")}
    entry.write_bytes(damaged[damage])
    assert (build(2), build(3), count()) == (sound, sound, 2)


def test_builds_that_race_all_get_a_sound_object_and_leave_one_entry(source, tmp_path):
    cache = Cache(tmp_path / "cache", 1e6)
    with ProcessPoolExecutor(6) as pool:
        found = list(pool.map(partial(compiled, source, cache), range(18)))
    assert all(files == found[0] for files in found)
    assert [path.suffix for path in cache.folder.iterdir()] == [".zip"]


KILLED_WHILE_KEEPING = """
import os, pathlib, signal, sys, zipfile
from fortran_bridge.toolchain import Toolchain
from fortran_bridge.toolchain.cache import Cache
zipfile.ZipFile.write = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
source = pathlib.Path(sys.argv[1])
cache = Cache(source.parent / "cache", 1e6)
Toolchain(["gfortran"], source.parent / "killed", others=[cache]).compile(source, [])
"""


def test_what_a_killed_build_leaves_is_never_read_and_goes_after_an_hour(source, tmp_path):
    assert subprocess.call([sys.executable, "-c", KILLED_WHILE_KEEPING, source]) == -signal.SIGKILL
    cache = Cache(tmp_path / "cache", 1e6)
    (unfinished,) = cache.folder.iterdir()
    assert compiled(source, cache, 1)["object.o"].startswith(b"\x7fELF")
    # It could still be that of a build on another machine.
    assert unfinished.exists()
    os.utime(unfinished, (0, time.time() - 4000))
    cache.trim()
    assert [path.suffix for path in cache.folder.iterdir()] == [".zip"]


def test_past_its_size_the_entries_unused_for_longest_go_and_no_other_file(source, tmp_path):
    roomy, entries = Cache(tmp_path / "cache", 1e6), []
    for level in range(3):
        compiled(source, roomy, level, flags=[f"-DN={level}"])
        (new,) = set(roomy.folder.iterdir()) - set(entries)
        os.utime(new, (level, level))
        entries.append(new)
    (roomy.folder / "thesis.zip").write_bytes(bytes(100_000))
    tight = Cache(roomy.folder, 2.5 * entries[0].stat().st_size)
    compiled(source, tight, "again", flags=["-DN=0"])
    assert set(tight.folder.iterdir()) == {entries[0], entries[2], tight.folder / "thesis.zip"}


def test_a_cache_that_cannot_be_written_only_costs_time(source, tmp_path):
    (tmp_path / "home").write_text("a file, so that not even root can make a folder in it")
    assert "object.o" in compiled(source, Cache(tmp_path / "home/cache", 1e6), 1)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, ("/home/me/.cache/mg5-madnis/objects", 5e8)),
        ({"XDG_CACHE_HOME": "/fast"}, ("/fast/mg5-madnis/objects", 5e8)),
        ({"MADNIS_CACHE": "~/objects", "MADNIS_CACHE_MB": "1.5"}, ("/home/me/objects", 1.5e6)),
        ({"MADNIS_CACHE": " OFF"}, None),
        ({"MADNIS_CACHE_MB": "0"}, None),
        ({"MADNIS_CACHE": "here"}, "must be a whole path"),
        ({"MADNIS_CACHE_MB": "2GB"}, "must be a number of megabytes"),
    ],
)
def test_the_environment_sets_the_folder_and_the_size(monkeypatch, variables, expected):
    for name in ("MADNIS_CACHE", "MADNIS_CACHE_MB", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name, value in ({"HOME": "/home/me"} | variables).items():
        monkeypatch.setenv(name, value)
    if isinstance(expected, str):
        with pytest.raises(BridgeError, match=expected):
            users_cache()
    else:
        found = users_cache()
        assert (found and (str(found.folder), found.most_bytes)) == expected


def fake_program(path, script):
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


def answer_of(tools, source):
    """Links the object into a program, and returns what that prints."""
    main = source.with_name("main.f90")
    main.write_text("use answers\nprint *, answer()\nend\n")
    module = tools.compile(source, [])
    objects = [module, tools.compile(main, [], [module.parent], module.parent.name)]
    tools.link(source.with_name("program"), objects, [])
    return int(subprocess.check_output(source.with_name("program")))


@pytest.mark.parametrize("taken_back", [False, True])
def test_an_include_that_is_saved_during_the_compilation_spoils_no_object(
    source, tmp_path, taken_back
):
    include, once = tmp_path / "answer.inc", tmp_path / "once"
    source.write_text(SOURCE.replace("answer = 42", "include 'answer.inc'"))
    include.write_text("answer = 42\n")
    once.touch()
    saving = f"""case "$*" in *" -c "*) if rm {once}; then
        echo answer = 43 > {include}; gfortran "$@"
        {f"echo answer = 42 > {include}" * taken_back}
        exit
    fi;; esac; exec gfortran "$@" """
    compiler, caches = [fake_program(tmp_path / "fc", saving)], [Cache(tmp_path / "cache", 1e6)]
    first = Toolchain(compiler, tmp_path / "build", others=caches)
    assert answer_of(first, source) == (42 if taken_back else 43)
    include.write_text("answer = 42\n")
    for build in ("build", "elsewhere"):
        assert answer_of(Toolchain(compiler, tmp_path / build, others=caches), source) == 42


@pytest.mark.parametrize("pattern", ["answer-*/object.o", "*/answers.mod", "program-*/program"])
def test_a_damaged_file_of_a_build_is_named_and_made_again(source, tmp_path, capsys, pattern):
    answer_of(Toolchain(["gfortran"], tmp_path / "build"), source)
    (file,) = (tmp_path / "build").glob(pattern)
    sound = file.read_bytes()
    file.write_bytes(bytes(30) + sound[30:])
    assert answer_of(Toolchain(["gfortran"], tmp_path / "build"), source) == 42
    assert capsys.readouterr().out == f"MadNIS: {file} is damaged, and is made again\n"
    assert file.read_bytes() == sound


def test_an_old_gfortran_is_refused_by_its_version(tmp_path):
    old = fake_program(tmp_path / "fc", "echo 'GNU Fortran (GCC) 8.5.0 20210514 (Red Hat 8.5.0)'")
    with pytest.raises(BridgeError, match=r"needs gfortran 9 or later, but .* is version 8\.5\.0"):
        Toolchain([old], tmp_path / "build")


def test_cxx_goes_to_its_own_compiler(tmp_path):
    source = tmp_path / "answer.cc"
    source.write_text("int answer() { return ANSWER; }\n")
    refusing = """case "$*" in *.cc*) echo "cannot execute 'cc1plus'"; exit 1;; esac"""
    lacking = fake_program(tmp_path / "fc", f'{refusing}; exec gfortran "$@"')

    def compile_with(*cxx):
        return Toolchain([lacking], tmp_path / "build", cxx=cxx).compile(source, [])

    assert b"_Z6answerv" in compile_with("g++", "-DANSWER=42").read_bytes()
    with pytest.raises(BridgeError, match=r"'no-g\+\+' is not on the PATH.*install g\+\+"):
        compile_with("no-g++")
    with pytest.raises(BridgeError, match=r"the C\+\+ compiler is incomplete"):
        compile_with(lacking)
