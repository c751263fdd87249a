"""The two questions of a launch: MadNIS in the menu, and its switches at the cards' prompt."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from ..standalone.steps.commands import logger
from . import process_dir, run_card
from .wrapping import wraps

_ROW = ("madnis", "Generate the events with MadNIS")
_WORDS = {"on": "ON", "true": "ON", "off": "OFF", "false": "OFF"}


def _refuse(command: Any, complaint: str) -> None:
    """Warn of a wrong answer. In a script, which would run on without it, also stop the launch."""
    logger.warning(complaint)
    if command.inputfile or not sys.stdin.isatty():
        vars(command).setdefault("madnis_typos", []).append(complaint)


def attach(module: Any, menu: Any, card: Any) -> None:
    """Join a copy of `madevent_interface` or `amcatnlo_run_interface`, and its two classes."""
    _attach_to_menu(menu)

    @wraps(card, "default_setup")
    def default_setup(original: Any, self: Any) -> None:
        original()
        run_card.add_parameters(self)

    @wraps(module.common_run.AskforEditCard, "do_set")
    def do_set(original: Any, self: Any, line: str) -> Any:
        words = [w for w in line.replace("=", " ").split() if w.lower() != "run_card"]
        complaint = words and (run_card.misspelling(words[0]) or run_card.wrong_value(words))
        return _refuse(self.mother_interface, complaint) if complaint else original(line)


def _attach_to_menu(menu: Any) -> None:
    """Add our row to the menu. Its answer goes into the run card, and holds for later launches."""

    @wraps(menu, "__init__")
    def start(original: Any, self: Any, *args: Any, **options: Any) -> None:
        command = options["mother_interface"]
        root = Path(command.me_dir)
        self.madnis_at_first = getattr(command, "madnis_flag", False)
        self.madnis_at_first |= process_dir.card_asks_for_madnis(root)
        if not process_dir.is_cudacpp(root):
            self.to_control = [*self.to_control, _ROW]
        original(*args, **options)

    def set_default(self: Any) -> None:
        self.switch["madnis"] = "ON" if self.madnis_at_first else "OFF"

    def checked(self: Any, value: str) -> str | bool:
        return _WORDS.get(value.lower(), False)

    @wraps(menu, "set_switch")
    def set_switch(original: Any, self: Any, key: str, value: str, *args: Any, **more: Any) -> Any:
        if key == "madnis" and not checked(self, value):
            return _refuse(self.mother_interface, f"madnis is '{value}', but must be ON or OFF")
        return original(key, value, *args, **more)

    def card_commands(self: Any, value: str) -> list[str]:
        command = self.mother_interface
        is_on = value == "ON"
        if is_on == self.madnis_at_first:
            return []
        command.madnis_flag = False
        process_dir.recode_cards(Path(command.me_dir), is_on)
        return [f"set run_card madnis {is_on}"]

    menu.set_default_madnis = set_default
    menu.check_value_madnis = checked
    menu.get_cardcmd_for_madnis = card_commands
    # The answer `parton` turns off all that follows the events.
    menu.switch_off_madnis = lambda self: None
