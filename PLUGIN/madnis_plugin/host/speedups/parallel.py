"""Makes the matrix elements of a leading-order output, and its directories, on several cores."""

from __future__ import annotations

import contextlib
import copy
import copyreg
import fcntl
import gc
import io
import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any, Callable, Iterator, NamedTuple, Sequence, TypeVar
from unittest import mock

from ...standalone import cores
from .guards import Replacements, mg5, relies_on
from .writing import open_blocks

_Result = TypeVar("_Result")
# We rely on what one directory leaves behind for the next, which any line of these could change.
_RELIED_ON = (
    "color_amp",
    "export_v4",
    "files",
    "file_writers",
    "group_subprocs",
    "helas_call_writers",
    "helas_objects",
    "export_v4.ProcessExporterFortranMEGroup.export_processes",
    "export_v4.ProcessExporterFortranMEGroup.generate_subprocess_directory",
    "group_subprocs.SubProcessGroupList.get_matrix_elements",
)
# Of these entries of `proc_characteristics` MG5 keeps the largest. Of any other, the last change.
_LARGEST = ("nexternal", "max_n_matched_jets")
# The model and its particles, by `id`. A child has them at the same addresses as its parent.
_inherited: dict[int, Any] = {}


@relies_on(*_RELIED_ON)
def several_cores(prompt: Any) -> Replacements:
    """Share the groups of subprocesses, one for each directory, among `nb_core` children."""
    asked = prompt.options["nb_core"]
    count = (os.cpu_count() or 1) if asked in (None, "None", 0) else int(asked)
    exporter = mg5("export_v4.ProcessExporterFortranMEGroup")
    group_list = mg5("group_subprocs.SubProcessGroupList")
    stock_get = group_list.get_matrix_elements
    stock_export = exporter.export_processes

    def get_matrix_elements(groups: Any) -> Any:
        waiting = [group for group in groups if not group["matrix_elements"]]
        if type(prompt._curr_exporter) is exporter and _are_independent(waiting):
            _make_matrix_elements(waiting, count)
        return stock_get(groups)

    def export_processes(self: Any, groups: Any, *args: Any, **options: Any) -> Any:
        is_plain = type(self) is exporter and not any((*args[1:], *options.values()))
        if not (is_plain and isinstance(groups, group_list) and _are_independent(groups)):
            return stock_export(self, groups, *args, **options)
        with mock.patch.object(self, "generate_subprocess_directory", return_value=0) as put_off:
            stock_export(self, groups, *args, **options)
        return _write_directories(self, groups, put_off.call_args_list, count)

    replacements: Replacements = {
        (group_list, "get_matrix_elements"): get_matrix_elements,
        (exporter, "export_processes"): export_processes,
    }
    return replacements if count > 1 else {}


def _folder(group: Any) -> str:
    return f"P{group['number']}_{group['name']}"


def _are_independent(groups: Sequence[Any]) -> bool:
    """Tell whether there are several groups, of trees, none of which acts on another.

    Processes can share their list of split orders, which MG5 sorts as it writes the first of them.
    """
    amplitudes = [amplitude for group in groups for amplitude in group["amplitudes"]]
    processes = [amplitude["process"] for amplitude in amplitudes]
    processes += [each["processes"][0] for group in groups for each in group["matrix_elements"]]
    return (
        len(set(map(_folder, groups))) == len(groups) > 1
        and all(type(each) is mg5("diagram_generation.Amplitude") for each in amplitudes)
        and not any(process["split_orders"] for process in processes)
    )


def _in_children(work: Callable[[int], _Result], sizes: list[int], count: int) -> list[_Result]:
    """Do `work` for each place in `sizes`. A child that is free takes the largest one left."""
    places = sorted(range(len(sizes)), key=sizes.__getitem__, reverse=True)

    def share(_: range) -> Iterator[dict[int, _Result]]:
        gc.freeze()
        results = {place: work(place) for place in iter(take, None)}
        # MG5 leaves some files for the collector to close.
        gc.collect()
        yield results

    sys.stdout.flush()
    results: dict[int, _Result] = {}
    with _tickets(places) as take:
        count = min(count, len(places))
        for part in cores.shared(share, count, count):
            results.update(part)
    return [results[place] for place in range(len(places))]


@contextlib.contextmanager
def _tickets(numbers: Sequence[int]) -> Iterator[Callable[[], Any]]:
    """Yield a function that gives each number to one caller in any child, and then None."""
    with tempfile.TemporaryFile(buffering=0) as file:
        file.write(b"".join(b"%8d" % number for number in numbers))
        file.seek(0)

        def take() -> int | None:
            # Children share the position in a file, but only Linux moves it in one step.
            fcntl.lockf(file, fcntl.LOCK_EX)
            ticket = file.read(8)
            fcntl.lockf(file, fcntl.LOCK_UN)
            return int(ticket) if ticket else None

        yield take


def _make_matrix_elements(groups: list[Any], count: int) -> None:
    """Fill the groups with what children have made of them."""
    model = groups[0]["amplitudes"][0]["process"]["model"]
    shared = (model, *model["particles"], *model.get("particle_dict").values())

    def work(place: int) -> bytes:
        groups[place].get("diagrams_for_configs")
        stream = io.BytesIO()
        pickler = pickle.Pickler(stream, pickle.HIGHEST_PROTOCOL)
        by_reference = dict.fromkeys(map(type, shared), _by_reference)
        pickler.dispatch_table = {**copyreg.dispatch_table, **by_reference}
        pickler.dump(dict(groups[place]))
        return stream.getvalue()

    sizes = [sum(len(each["diagrams"]) for each in group["amplitudes"]) for group in groups]
    with mock.patch.dict(_inherited, {id(thing): thing for thing in shared}):
        for group, made in zip(groups, _in_children(work, sizes, count)):
            group.update(pickle.loads(made))


def _by_reference(thing: Any) -> Any:
    if id(thing) in _inherited:
        return _look_up, (id(thing),)
    return thing.__reduce_ex__(pickle.HIGHEST_PROTOCOL)


def _look_up(address: int) -> Any:
    return _inherited[address]


class _Written(NamedTuple):
    """What the writing of one directory leaves for the parent to do, in MG5's order."""

    helas_calls: int
    characteristics: dict[str, Any]
    # The working directory and the arguments of each link. Some are made outside the directory.
    links: list[tuple[str, Any, Any]]
    open_blocks: list[str]


def _write_directories(exporter: Any, groups: Any, calls: list[Any], count: int) -> int:
    """Make the `calls` of `generate_subprocess_directory`. Return the number of HELAS calls."""
    top = Path(exporter.dir_path, "SubProcesses").resolve()
    # MG5's pages list the directories as the file system does, which may go by their age.
    for group in groups:
        (top / _folder(group)).mkdir(exist_ok=True)
    exporter.model = exporter.model or groups[0]["matrix_elements"][0]["processes"][0]["model"]
    exporter.opt.setdefault("hel_recycling", False)
    sizes = [sum(len(each["diagrams"]) for each in group["matrix_elements"]) for group in groups]
    # A directory leaves the Fortran writer with routines that it takes for open. They hide older
    # blocks from the next directory, and change no indentation themselves.
    inherited = list(open_blocks())

    def work(place: int) -> _Written:
        open_blocks()[:] = [] if place else inherited
        return _write(exporter, *calls[place])

    with _one_notice():
        results = _in_children(work, sizes, count)
    open_blocks()[:] = [block for written in results for block in written.open_blocks]
    characteristics = exporter.proc_characteristic
    for group, written in zip(groups, results):
        for name, value in written.characteristics.items():
            characteristics[name] = max(characteristics[name], value) if name in _LARGEST else value
        for folder, args, options in written.links:
            with mg5("misc.chdir")(folder):
                mg5("files.ln")(*args, **options)
        with (top / "subproc.mg").open("a") as listing:
            exporter.write_subproc(listing, _folder(group))
    return sum(written.helas_calls for written in results)


def _write(exporter: Any, args: Any, options: Any) -> _Written:
    """In a child, write one directory as if it were the first, and touch nothing outside it."""
    characteristics = exporter.proc_characteristic
    before = copy.deepcopy(dict(characteristics))
    links = []

    def link(*args: Any, **options: Any) -> None:
        links.append((os.getcwd(), args, options))

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(mg5("export_v4"), "ln", link))
        stack.enter_context(mock.patch.object(mg5("files"), "append_to_file"))
        stack.enter_context(mock.patch.object(os, "mkdir"))
        helas_calls = exporter.generate_subprocess_directory(*args, **options)
    changes = {name: value for name, value in characteristics.items() if value != before[name]}
    dict.update(characteristics, before)
    return _Written(helas_calls, changes, links, list(open_blocks()))


@contextlib.contextmanager
def _one_notice() -> Iterator[None]:
    """Let only the first child that asks give MG5's notice on the widths in the t channel."""
    owner = mg5("export_v4.ProcessExporterFortranME")
    with _tickets(range(not owner.done_warning_tchannel)) as take:
        is_given = mock.MagicMock(__bool__=lambda _: take() is None)
        with mock.patch.object(owner, "done_warning_tchannel", is_given):
            yield
        owner.done_warning_tchannel = take() is None
