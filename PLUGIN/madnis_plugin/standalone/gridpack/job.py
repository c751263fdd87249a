"""The programs of a gridpack, under the names that stock's have. `checksums.verify` runs first."""

import argparse
import compileall
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, Dict, List, Optional

import cards
import checksums
import cores
import disk
from param_card import ParamCard

CODE = Path(__file__).resolve().parent
HOME = CODE.parent
EVENTS = "unweighted_events.lhe.gz"
_MOST_CORES = 1024


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> Any:
        sys.exit(f"{self.format_usage()}error: {message}")


def _manifest() -> Any:
    return json.loads((HOME / "gridpack.json").read_text(encoding="utf-8"))


def _parse(program: str, arguments: List[str]) -> argparse.Namespace:
    parser = _Parser(program)
    parser.add_argument("events", type=int)
    parser.add_argument("seed", type=int)
    steering = "how stock splits its work; without effect"
    parser.add_argument("granularity", nargs="*", type=int, help=steering)
    parser.add_argument("-p", "--parallel", type=int, help="the cores to use; by default one")
    parser.add_argument("-m", "--maxevts", type=int, help=steering)
    asked, most = parser.parse_args(arguments), _manifest()["most_events"]
    if not 0 < asked.events <= most or asked.seed < 0:
        parser.error(f"events must be from 1 to {most}, and the seed must not be negative")
    if asked.parallel is None:
        # Stock's `gridrun` takes the cores after the granularity.
        asked.parallel = asked.granularity[1] if len(asked.granularity) > 1 else 1
    if not 0 < asked.parallel <= _MOST_CORES:
        parser.error(f"the cores must be from 1 to {_MOST_CORES}")
    return asked


def _python(*arguments: object, env: Optional[Dict[str, str]] = None) -> None:
    command = [sys.executable, "-B", *map(str, arguments)]
    child = subprocess.Popen(
        command, env=env, stdin=subprocess.DEVNULL, preexec_fn=cores.end_with_parent
    )
    try:
        status = child.wait()
    finally:
        child.kill()
        child.wait()
    if status:
        sys.exit(f"error: the job ended on signal {-status}" if status < 0 else status)


def _param_card() -> Any:
    card = ParamCard(HOME, _manifest())
    for note in card.notes:
        print(f"note: {note}", flush=True)
    return card


def _generate(asked: argparse.Namespace, scratch: Path) -> str:
    """Leaves the events in `scratch`, and returns its banner."""
    card = cards.RunCard(HOME, _manifest())
    banner: str = _param_card().into(card.banner(asked.events, asked.seed))
    disk.write_text(scratch / "banner.txt", banner)
    if card.wants_weights:
        checksums.verify_pdf_variations()
    # Our copies of the Fortran runtime and LHAPDF serve the sampling alone.
    libraries = filter(None, (str(CODE / "lib"), os.environ.get("LD_LIBRARY_PATH")))
    own = {"LD_LIBRARY_PATH": ":".join(libraries), "LHAPDF_DATA_PATH": str(CODE / "lib/Pdfdata")}
    sampling = CODE / "generate.py", asked.events, asked.seed, scratch, card.event_norm
    _python("-E", "-s", "-S", *sampling, asked.parallel, env={**os.environ, **own})
    if card.wants_weights:
        _python("-O", CODE / "add_weights.py", scratch / disk.UNFINISHED)
    return banner


def _open_run(run: Path, banner: str, scratch: Path) -> None:
    run.mkdir(parents=True, exist_ok=True)
    # MG5 would prefer the unpacked events of an earlier job with this seed.
    for earlier in run.glob("unweighted_events.lhe*"):
        earlier.unlink()
    disk.write_text(run / f"{run.name}_tag_1_banner.txt", f"{banner}</LesHouchesEvents>\n")
    for log in scratch.glob("parton_systematics.log"):
        disk.publish(log, run / log.name)


def _decay(run: Path, scratch: Path) -> None:
    """As in stock, the decayed events are a run of their own, beside the undecayed ones."""
    before = set(run.parent.glob("*/*.lhe*"))
    disk.write_text(scratch / "commands", f"decay_events {run.name} -f\n")
    _python("-O", HOME / "bin/madevent", scratch / "commands")
    if not {file.parent for file in set(run.parent.glob("*/*.lhe*")) - before} - {run}:
        sys.exit("error: MadSpin wrote no events; its output is above")


def _run(program: str, arguments: List[str]) -> None:
    """A job that is started from elsewhere leaves the gridpack as it is, if it can."""
    asked, here = _parse(program, arguments), Path.cwd()
    writable, madspin = os.access(str(HOME), os.W_OK), (HOME / "Cards/madspin_card.dat").exists()
    inside = writable and (program == "gridrun" or madspin or here == HOME.parent)
    run = (HOME if inside else here) / f"Events/GridRun_{asked.seed}"
    with tempfile.TemporaryDirectory(prefix=".madnis", dir=str(HOME if inside else here)) as name:
        scratch = Path(name)
        banner, events = _generate(asked, scratch), scratch / disk.UNFINISHED
        if inside or program == "gridrun":
            _open_run(run, banner, scratch)
        if program == "gridrun" or (madspin and inside):
            disk.publish(events, run / EVENTS)
        if madspin and inside:
            _decay(run, scratch)
        elif madspin:
            print("warning: MadSpin cannot run in a read-only gridpack", file=sys.stderr)
        if program == "run.sh":
            disk.move(events, here / "events.lhe.gz")
            print("write ./events.lhe.gz")


def _compile() -> None:
    """The process is compiled already, so what is left is to check the files and the cards."""
    checksums.verify_pdf_variations()
    cards.RunCard(HOME, _manifest())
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
    try:
        {"compile": _compile, "clean4grid": _clean}.get(program, lambda: _run(program, arguments))()
    except (OSError, cards.CardError) as error:
        sys.exit(f"error: {error}")
