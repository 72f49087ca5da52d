"""The one writer of output folders: which files are ours to replace, and which are the user's.

A manifest in the folder keeps the checksum of each file that was written, by the kind of set that it belongs to. A file
that is not listed, or that no longer matches, is the user's.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from survey_data.errors import InputError, listing
from survey_data.files import as_bytes, is_input, refuse_input, reserve, writing
from survey_data.replacement import checksum, is_inside, locked, recover, replace_files, roll_back

Files = Mapping[str, str | bytes]  # by path within the folder, with forward slashes
Checksums = dict[str, str | None]  # by path; None for a file known to have been edited
Manifest = dict[str, Checksums]  # by kind of set

MANIFEST = ".modeshift.json"

_FORMAT_VERSION = 1
_FORCE = "add --force (in Python, force=True)"


@dataclass(frozen=True)
class FileSet:
    """A kind of output whose files are replaced together. Sets of different kinds can share a folder.

    Attributes:
        kind: Its name in the manifest.
        recognise: Given a folder whose manifest lacks this kind, finds the files that release 0.1 wrote there.
        reusable: Files of the set that a command may read and leave as they are, such as a saved model.
    """

    kind: str
    recognise: Callable[[Path], Manifest]
    reusable: tuple[str, ...] = ()

    def check(self, folder: str | os.PathLike[str], names: Iterable[str], force: bool = False) -> None:
        """Before any work, refuse a folder that `write` would refuse for these names, or for the last set's files."""
        folder = Path(folder)
        check_writable(folder)
        with writing(folder):
            manifest = self._manifest(folder)
            affected = list(dict.fromkeys([*names, *manifest.get(self.kind, {})]))
            reserve(folder / name for name in affected if name not in self.reusable)
            _check_places(folder, affected)
            if not force:
                _refuse_users_files(folder, affected, manifest)

    def write(
        self, folder: str | os.PathLike[str], files: Files, force: bool = False, lasting: Files | None = None
    ) -> None:
        """Replace the folder's last set of this kind, and leave all else.

        Args:
            folder: Where to write. It is made if need be.
            files: The new set. Its last file is the last to arrive.
            force: Whether to replace files that the user made or edited. One that was read is never replaced.
            lasting: Files that are written in the same step, but that later sets do not remove.

        Raises:
            InputError: A file is an input or the user's, or the folder cannot be written. Nothing has then changed.
        """
        folder = Path(folder)
        contents = {name: as_bytes(content) for name, content in {**(lasting or {}), **files}.items()}
        sums = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
        check_writable(folder)
        with writing(folder):
            resolved = folder.resolve()
            resolved.parent.mkdir(parents=True, exist_ok=True)
            with locked(resolved):
                roll_back(resolved)
                manifest = self._manifest(folder)
                stale = {name: known for name, known in manifest.get(self.kind, {}).items() if name not in contents}
                reused = {name: known for name, known in stale.items() if is_input(folder / name)}
                removed = [name for name in stale if name not in reused and (folder / name).is_file()]
                _check_places(folder, contents)
                differing = [name for name in contents if checksum(folder / name) != sums[name]]
                for name in differing:
                    refuse_input(folder / name)
                if not force:
                    _refuse_users_files(folder, [*differing, *removed], manifest)

                manifest[self.kind] = reused | {name: sums[name] for name in files}
                if lasting:
                    manifest["lasting"] = manifest.get("lasting", {}) | {name: sums[name] for name in lasting}
                changes: dict[str, bytes | None] = dict.fromkeys(removed)
                changes[MANIFEST] = json.dumps({"format_version": _FORMAT_VERSION, "sets": manifest}, indent=1).encode()
                changes |= {name: content for name, content in contents.items() if not is_input(folder / name)}
                replace_files(resolved, changes)

    def _manifest(self, folder: Path) -> Manifest:
        try:
            stored = json.loads((folder / MANIFEST).read_bytes())["sets"]
            manifest = {kind: dict(files) for kind, files in stored.items()}
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            manifest = {}
        if self.kind not in manifest:
            manifest = self.recognise(folder) | manifest
        return {kind: {name: files[name] for name in files if is_inside(name)} for kind, files in manifest.items()}


def check_new_files(folder: str | os.PathLike[str], names: Iterable[str], force: bool = False) -> None:
    """Refuse a folder that `write_new_files` would refuse."""
    folder, names = Path(folder), list(names)
    check_writable(folder)
    with writing(folder):
        reserve(folder / name for name in names)
        _check_places(folder, names)
    existing = [name for name in names if os.path.lexists(folder / name)]
    if existing and not force:
        raise InputError(
            f"{folder / existing[0]} already exists, and may hold your edits. Name another folder, or {_FORCE}."
        )


def write_new_files(folder: str | os.PathLike[str], files: Files, force: bool = False) -> None:
    """Write, in one step, files that are the user's from then on. If any is there already, that needs `force`."""
    check_new_files(folder, files, force)
    with writing(Path(folder)):
        resolved = Path(folder).resolve()
        resolved.parent.mkdir(parents=True, exist_ok=True)
        with locked(resolved):
            replace_files(resolved, {name: as_bytes(content) for name, content in files.items()})


def check_file(path: Path) -> None:
    """Before any work, refuse a single output that is an input, or that cannot be written."""
    check_writable(path.parent)
    with writing(path):
        _check_places(path.parent, [path.name])
        reserve([path])


def check_writable(folder: Path) -> None:
    """Refuse a folder in which no file can be made. This tries one, as permissions alone do not tell."""
    with writing(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if existing.is_symlink() and not existing.exists():
            raise InputError(f"{existing} is a link that leads nowhere. Make its target, or name another folder.")
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, so nothing can be written inside it. Name a folder.")
        tempfile.TemporaryFile(dir=existing).close()
        folder.exists()  # raises if the name is one that the system cannot hold
        recover(folder)


def _check_places(folder: Path, names: Iterable[str]) -> None:
    """No file may take the place of a folder, nor a folder that of a file, even by force."""
    subfolders = set()
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file must be written. Move it, or write elsewhere.")
        if not is_inside(name):
            raise InputError(f"{name!r} would be written outside {folder}. Rename what it is named after.")
        subfolders.add((folder / name).parent)
    for subfolder in subfolders - {folder}:
        check_writable(subfolder)


def _refuse_users_files(folder: Path, names: Iterable[str], manifest: Manifest) -> None:
    def is_ours(name: str) -> bool:
        found = checksum(folder / name)
        return found is not None and any(files.get(name) == found for files in manifest.values())

    theirs = [name for name in names if os.path.lexists(folder / name) and not is_ours(name)]
    if theirs:
        raise InputError(
            f"{folder} holds {listing(theirs)}, which you made or edited, and which this would replace or remove. "
            f"Move what you want to keep, name another folder, or {_FORCE}."
        )
