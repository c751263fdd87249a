"""Takes the place of aMC@NLO's collection of events. The jobs write the file, with all its weights.

Here it gets the cards for its header, and MG5 is told of it.
"""

from __future__ import annotations

import json
import re
import shutil
from pathlib import Path
from typing import Any

from ...standalone.steps import mend_record
from ...standalone.steps.commands import logger

_EVENTS = "events.lhe.gz"
# In the work folder: what `fortran_bridge/amcatnlo/event_files.py` leaves.
_FINISHED = "finished"
# All of that but the events stays here, for `-r`.
_LAST_EVENTS = "SubProcesses/madnis_events"
# There too: the seed, the number and the mends of those events.
_ORIGIN = "origin.json"
# A launch of stock lists its files of events here.
_STOCK_LIST = "SubProcesses/nevents_unweighted"
_CARDS = {"MG5ProcCard": "proc_card_mg5.dat", "slha": "param_card.dat", "MGRunCard": "run_card.dat"}


def made_last_events(root: Path) -> bool:
    """Tell whether the events to which `-r` would add weights are ours."""
    return (root / _LAST_EVENTS / _ORIGIN).exists() and not (root / _STOCK_LIST).exists()


def forget_last_events(root: Path) -> None:
    shutil.rmtree(root / _LAST_EVENTS, ignore_errors=True)
    for listed in root.glob(f"{_STOCK_LIST}*"):
        listed.unlink()


def begin_banner(command: Any, work: Path, mended: list[str]) -> None:
    """Leave the start of the header for the jobs, with our stamp and the cards."""
    events = command.run_card["nevents"]
    _begin(command, work, {"seed": command.get_randinit_seed(), "events": events, "mends": mended})


def begin_banner_again(command: Any, work: Path) -> None:
    """Do the same for the last launch's events."""
    _begin(command, work, _origin(command))


def _origin(command: Any) -> dict[str, Any]:
    return dict(json.loads(Path(command.me_dir, _LAST_EVENTS, _ORIGIN).read_text("utf-8")))


def _begin(command: Any, work: Path, origin: dict[str, Any]) -> None:
    stamp: dict[str, str] = {}
    mend_record.stamp(stamp, origin["mends"])
    tags = {"MGGenerationInfo": "".join(stamp.values())}
    for tag, name in _CARDS.items():
        tags[tag] = Path(command.me_dir, "Cards", name).read_text("utf-8-sig", "replace")
    for name, value in (("nevents", origin["events"]), ("iseed", origin["seed"])):
        line = rf"(?im)^[^#!=\n]*= *{name}\b.*"
        tags["MGRunCard"] = re.sub(line, f"{value:11} = {name}", tags["MGRunCard"])
    texts = (f"  <{tag}>\n{text.rstrip()}\n  </{tag}>\n" for tag, text in tags.items())
    banner = '<LesHouchesEvents version="3.0">\n  <header>\n' + "".join(texts)
    (work / "banner.txt").write_text(banner, "utf-8")
    (work / _FINISHED).mkdir()
    (work / _FINISHED / _ORIGIN).write_text(json.dumps(origin), "utf-8")


def take_events(work: Path, output: Path) -> None:
    """Move the finished file to the run's folder, and keep what else the jobs have left with it."""
    shutil.move(str(work / _FINISHED / _EVENTS), str(output / _EVENTS))
    kept = work.parents[1] / _LAST_EVENTS
    kept.mkdir(exist_ok=True)
    # The origin comes last, as it says that all is there.
    for file in sorted((work / _FINISHED).iterdir(), key=lambda file: file.name == _ORIGIN):
        file.replace(kept / file.name)


def summarise(command: Any, options: dict[str, Any], mode: str) -> None:
    """Have MG5 print its summary, with the scale and PDF uncertainties, and file the results."""
    root = Path(command.me_dir)
    uncertainties = []
    if (root / _LAST_EVENTS / "scale_pdf_dependence.dat").exists():
        beside = f"{Path(_LAST_EVENTS).name}/{_EVENTS}"
        uncertainties = command.pdf_scale_from_reweighting([beside], [1.0])
    command.print_summary(options, 2, mode, uncertainties)
    for file in root.glob("SubProcesses/res*.txt"):
        shutil.move(str(file), str(root / "Events" / command.run_name / file.name))


def announce(command: Any) -> str:
    """Tell MG5 of the run's events, and return their file as it names it: without `.gz`."""
    file = Path(command.me_dir, "Events", command.run_name, _EVENTS)
    logger.info("The %s file has been generated.\n", file)
    command.results.add_detail("nb_event", _origin(command)["events"])
    command.update_status("Events generated", level="parton", update_results=True)
    return str(file.with_suffix(""))
