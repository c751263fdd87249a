"""The programs of a gridpack, under the names that stock's have."""

import argparse
import compileall
import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, Iterator, List

from .. import cores, files
from ..directories import MANIFEST, RUN
from ..errors import MadnisError
from ..library import LibraryError
from . import checksums, sources
from .checksums import HOME
from .generate import UNFINISHED
from .param_card import ParamCard
from .run_card import AGAIN, RunCard

EVENTS = "unweighted_events.lhe.gz"
_MOST_CORES = 1024
_CHILD = """import json, sys
sys.path[0] = sys.argv[1]
from madnis.gridpack import job, {module}
with job.reporting():
    {module}.main(*json.loads(sys.argv[2]))"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> Any:
        sys.exit(f"{self.format_usage()}error: {message}")


def _manifest() -> Any:
    return json.loads((HOME / MANIFEST).read_text(encoding="utf-8"))


def _parse(program: str, arguments: List[str]) -> argparse.Namespace:
    parser = _Parser("run.sh" if program == RUN else program)
    parser.add_argument("events", type=int)
    parser.add_argument("seed", type=int)
    steering = "how stock splits its work; without effect"
    parser.add_argument("granularity", nargs="*", type=int, help=steering)
    parser.add_argument("-p", "--parallel", type=int, help="the cores to use; by default one")
    parser.add_argument("-m", "--maxevts", type=int, help=steering)
    # For `amcatnlo.py`, where MG5 runs the later steps.
    parser.add_argument("--output", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--order", help=argparse.SUPPRESS)
    asked = parser.parse_args(arguments)
    most = _manifest()["most_events"]
    if not 0 < asked.events <= most or asked.seed < 0:
        parser.error(f"events must be from 1 to {most}, and the seed must not be negative")
    if asked.parallel is None:
        # Stock's `gridrun` takes the cores after the granularity.
        asked.parallel = asked.granularity[1] if len(asked.granularity) > 1 else 1
    if not 0 < asked.parallel <= _MOST_CORES:
        parser.error(f"the cores must be from 1 to {_MOST_CORES}")
    return asked


def _python(*arguments: object, **env: str) -> None:
    command = [sys.executable, "-B", *map(str, arguments)]
    env = {**os.environ, **env}
    ending = cores.end_with_parent
    # On a signal, `call` kills the child.
    status = subprocess.call(command, env=env, stdin=subprocess.DEVNULL, preexec_fn=ending)
    if status:
        sys.exit(f"error: the job ended on signal {-status}" if status < 0 else status)


def _in_child(flags: str, module: str, *arguments: object, **env: str) -> None:
    """Run the `main` of one of our modules in another Python."""
    code = _CHILD.format(module=module)
    _python(flags, "-c", code, HOME / "bin/internal", json.dumps(arguments, default=str), **env)


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """End the program with one message on a fault that the user can cure."""
    try:
        yield
    except LibraryError as error:
        sys.exit(f"error: the Fortran stopped:\n{error}")
    except (OSError, MadnisError) as error:
        sys.exit(f"error: {error}")


def _param_card() -> ParamCard:
    card = ParamCard(HOME, _manifest())
    for note in card.notes:
        print(f"note: {note}", flush=True)
    return card


def _generate(asked: argparse.Namespace, scratch: Path) -> str:
    """Leave the events in `scratch`, and return their banner."""
    run = _manifest()
    card = RunCard(HOME, run)
    if asked.order != run["order"]:
        raise MadnisError(f"this job has order = {asked.order}, {AGAIN.format(run['order'])}")
    sources.check(HOME, run["sources"])
    banner = _param_card().into(card.banner(asked.events, asked.seed))
    files.update(scratch / "banner.txt", banner.encode())
    if card.wants_weights or run["reads_pdf_members"]:
        checksums.verify_pdf_variations()
    # Our copies of the Fortran runtime and LHAPDF serve the sampling alone.
    lib = HOME / "madnis/lib"
    libraries = ":".join(filter(None, (str(lib), os.environ.get("LD_LIBRARY_PATH"))))
    env = {"LD_LIBRARY_PATH": libraries, "LHAPDF_DATA_PATH": str(lib / "Pdfdata")}
    sampling = asked.events, asked.seed, scratch, card.event_norm, asked.parallel
    _in_child("-EsS", "generate", *sampling, **env)
    if card.wants_weights:
        _in_child("-O", "add_weights", scratch / UNFINISHED)
    return banner


def _publish(source: Path, target: Path) -> None:
    with files.drafting(target) as draft:
        shutil.copyfile(source, draft)


def _open_run(run: Path, banner: str, scratch: Path) -> None:
    run.mkdir(parents=True, exist_ok=True)
    # MG5 would prefer the unpacked events of an earlier job with this seed.
    for earlier in run.glob("unweighted_events.lhe*"):
        earlier.unlink()
    files.update(run / f"{run.name}_tag_1_banner.txt", f"{banner}</LesHouchesEvents>\n".encode())
    for log in scratch.glob("parton_systematics.log"):
        _publish(log, run / log.name)


def _decay(run: Path, scratch: Path) -> None:
    """Run MadSpin. As in stock, the decayed events are a run of their own."""
    before = set(run.parent.glob("*/*.lhe*"))
    files.update(scratch / "commands", f"decay_events {run.name} -f\n".encode())
    _python("-O", HOME / "bin/madevent", scratch / "commands")
    if not {file.parent for file in set(run.parent.glob("*/*.lhe*")) - before} - {run}:
        sys.exit("error: MadSpin wrote no events; its output is above")


def _write_only(asked: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory(prefix=".madnis", dir=str(asked.output.parent)) as name:
        _generate(asked, Path(name))
        Path(name, UNFINISHED).replace(asked.output)


def _run(program: str, arguments: List[str]) -> None:
    """Make a job's events. If started from elsewhere, leave the gridpack alone where possible."""
    asked = _parse(program, arguments)
    if asked.output:
        _write_only(asked)
        return
    here = Path.cwd()
    writable = os.access(str(HOME), os.W_OK)
    madspin = (HOME / "Cards/madspin_card.dat").exists()
    inside = writable and (program == "gridrun" or madspin or here == HOME.parent)
    run = (HOME if inside else here) / f"Events/GridRun_{asked.seed}"
    with tempfile.TemporaryDirectory(prefix=".madnis", dir=str(HOME if inside else here)) as name:
        scratch = Path(name)
        banner = _generate(asked, scratch)
        events = scratch / UNFINISHED
        if inside or program == "gridrun":
            _open_run(run, banner, scratch)
        if program == "gridrun" or (madspin and inside):
            _publish(events, run / EVENTS)
        if madspin and inside:
            _decay(run, scratch)
        elif madspin:
            print("warning: MadSpin cannot run in a read-only gridpack", file=sys.stderr)
        if program == RUN:
            with files.drafting(here / "events.lhe.gz") as draft:
                shutil.move(str(events), draft)
            print("write ./events.lhe.gz")


def _compile() -> None:
    """Check the files and the cards. The process itself is compiled already."""
    checksums.verify_pdf_variations()
    RunCard(HOME, _manifest())
    _param_card()
    compileall.compile_dir(str(HOME / "bin/internal"), maxlevels=0, quiet=2, optimize=1)
    print("The gridpack is ready.")


def _clean() -> None:
    for folder in HOME.glob(".madnis*"):
        shutil.rmtree(str(folder))
    for file in HOME.glob("HTML/*"):
        if file.is_file():
            file.unlink()


def main(program: str, arguments: List[str]) -> None:
    # On these the job removes its scratch folder. One that `nohup` or a shell ignores stays so.
    for ending in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGXCPU):
        if signal.getsignal(ending) != signal.SIG_IGN:
            signal.signal(ending, lambda number, _: sys.exit(128 + number))
    with reporting():
        {"compile": _compile, "clean4grid": _clean}.get(program, lambda: _run(program, arguments))()
