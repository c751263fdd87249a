"""Which saved generator a stream starts from, and how far it can be trusted."""

from __future__ import annotations

from pathlib import Path

from fortran_bridge.runtime.stream import Stream
from madnis_core import storage
from madnis_core.storage import StorageError

from ..errors import RunError
from ..identity import GENERATORS, Start, collider_of, identity
from ..request import GENERATOR, Request


def _locate(source: str, request: Request, name: str) -> Path:
    bases = Path(request.start_folder), Path(request.root), Path(request.root, "Events")
    for path in (base / Path(source).expanduser() for base in bases):
        if path.is_file():
            return path
        for folder in (path / GENERATORS, path / "generators", path):
            if any(folder.glob("*.npz")):
                return folder / f"{name}.npz"
    raise RunError(f"madnis_from is '{source}', where there is no saved generator")


def find_start(request: Request, stream: Stream) -> Start | None:
    """Take `madnis_from`, else the last point of a scan, else what the stream was left with."""
    source = request.chosen.source
    name = stream.name
    if source and source.lower() == "none":
        return None
    path = stream.folder / GENERATOR
    if source or request.previous_point:
        path = _locate(source or str(request.previous_point), request, name)
    if source and not path.exists():
        others = sorted(other.stem for other in path.parent.glob("*.npz"))
        if not all(stream.directory.with_name(other).is_dir() for other in others):
            raise RunError(
                f"madnis_from is '{source}', which belongs to another process: it has generators "
                f"for {', '.join(others)}, and none for {name}"
            )
        stream.say(f"'{source}' has no generator for it, as if it were empty; training afresh")
    try:
        saved = storage.load(path) if path.exists() else None
    except StorageError as error:
        if source:
            raise
        stream.say(f"{error}; training afresh")
        return None
    # What kept a stream empty may lie in a file that only the user's Fortran knows of.
    if not saved or not saved.history.latest.integral:
        return None
    wanted = identity(request, stream.folder, collider_of(saved))
    differing = {key for key in wanted if saved.about.get(key) != wanted[key]}
    differing -= {"title", "name", "collider"}
    # Where collider channels were asked for and cannot be had, the generator has noted that.
    kind = "collider" if wanted["collider"] else "diagrams"
    if request.chosen.channels not in ("auto", kind, saved.about.get("channels_asked")):
        differing.add("groups")
    if source and "structure" in differing:
        raise RunError(
            f"madnis_from is '{source}', which belongs to another process: it was trained for "
            f"{saved.about.get('title', 'a function')}, whose diagrams or flavours differ from "
            f"those of {request.title}"
        )
    if differing - {"run_card", "param_card"} and not (source or request.previous_point):
        return None
    if differing & {"structure", "groups", "features", "prior"}:
        stream.say(f"{path} has other channels or inputs than these cards need; training afresh")
        return None
    differing.discard("recipe")
    return Start(saved, exact=not differing, same_cuts=differing <= {"param_card"})
