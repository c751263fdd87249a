"""What `mg5-madnis install` recorded for this copy of the plugin, and which copy it is."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Any, Dict

RECORD = "installation.json"


class MadnisError(Exception):
    """A launch cannot go on. The message names the cause and is all that the user sees."""


@lru_cache(maxsize=None)
def installation() -> Dict[str, Any]:
    """The `version`, the jobs' `python`, and the `switches` with their help."""
    path = Path(__file__).with_name(RECORD)
    if not path.exists():
        raise MadnisError("the MadNIS plugin was copied by hand: run `mg5-madnis install MG5_DIR`")
    try:
        record: Dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    except ValueError:
        raise MadnisError(f"{path} is damaged: run `mg5-madnis install` again") from None
    return record


def code_of(plugin: Path) -> Dict[str, bytes]:
    """The files that run inside MG5, by their names in the plugin's folder or in the package."""
    sources = plugin.glob("host/**/*.py")
    paths = [plugin / "__init__.py", *sorted(sources), *plugin.glob("host/weights/*.so")]
    return {str(path.relative_to(plugin)): path.read_bytes() for path in paths if path.is_file()}


def fingerprint(code: Dict[str, bytes], record: Dict[str, Any]) -> str:
    """Differs between any two plugins that differ, whatever their version numbers.

    The path of the jobs' Python is left out, as one interpreter can have several.
    """
    digests = {name: hashlib.sha256(text).hexdigest() for name, text in code.items()}
    facts = {key: value for key, value in record.items() if key != "python"}
    return hashlib.sha256(json.dumps([digests, facts], sort_keys=True).encode()).hexdigest()[:16]


# Read as MG5 loads us: an MG5 that stays open keeps this code when `install` replaces the files.
_LOADED = code_of(Path(__file__).resolve().parents[1])


def own_fingerprint() -> str:
    """That of the plugin which is running."""
    return fingerprint(_LOADED, installation())
