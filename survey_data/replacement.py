"""Changing several files of a folder in one step, so that it never holds some old ones and some new.

A new folder is built beside its place and renamed. One that exists is exchanged with a sibling that holds the new files
and hard links to all the others, by Linux's ``renameat2(RENAME_EXCHANGE)``. Both are atomic for any reader.

Where that cannot be done, a rollback journal is kept: every old file is moved aside before any new one is moved in, and
deleting the plan commits the change. A kill in between leaves part of one set, until `recover` puts the old one back.
"""

import ctypes
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PureWindowsPath

Changes = Mapping[str, bytes | None]  # by path within the folder, the new content, or None to remove the file

JOURNAL = ".modeshift-journal"

_PLAN = "plan.json"
_MAX_LINKED = 20_000  # entries; linking more would take seconds, in a folder that is plainly not just for results
_AT_FDCWD = -100  # from Linux's fcntl.h
_RENAME_EXCHANGE = 2  # from Linux's fs.h


def checksum(path: Path) -> str | None:
    """The SHA-256 of a file, or None if it is not a file that can be read."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def is_inside(name: str) -> bool:
    """Whether a relative path stays within its folder, on any system."""
    path = PureWindowsPath(name)  # which parts a path at either slash
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


def write_durably(path: Path, content: bytes) -> None:
    """Make a new file, and wait until it is on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make other writers of a folder wait, where the system can. Its parent bears the lock, as that is not replaced."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # some network file systems have no locks
                descriptor = os.open(folder.parent, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def recover(folder: Path) -> None:
    """Put back the old files of a folder whose journalled change was cut short."""
    if os.path.lexists(folder / JOURNAL):
        with locked(folder.resolve()):
            roll_back(folder)


def replace_files(folder: Path, changes: Changes) -> None:
    """Make all the changes or, raising `OSError`, none. The caller resolves `folder`, and holds its lock."""
    # A digest, as the folder's own name may be as long as a name can be.
    sibling = folder.parent / f".modeshift-{hashlib.sha256(os.fsencode(folder.name)).hexdigest()[:12]}.part"
    shutil.rmtree(sibling, ignore_errors=True)  # what a killed writer left
    try:
        if not folder.exists():
            _stage(sibling, changes)
            sibling.rename(folder)
        elif not (_can_exchange(folder, changes) and _replace_by_exchange(folder, sibling, changes)):
            _replace_by_journal(folder, changes)
    finally:
        shutil.rmtree(sibling, ignore_errors=True)


def _remove_emptied_subfolders(folder: Path, changes: Changes) -> None:
    for name, content in changes.items():
        if content is None:
            for subfolder in Path(name).parents[:-1]:
                with suppress(OSError):  # it is not empty
                    (folder / subfolder).rmdir()


def _stage(folder: Path, changes: Changes) -> None:
    folder.mkdir(exist_ok=True)
    for name, content in changes.items():
        if content is not None:
            write_durably(folder / name, content)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


# By exchange


def _can_exchange(folder: Path, changes: Changes) -> bool:
    """Only Linux shows whether the folder is some process's working directory, which an exchange would strand."""
    if sys.platform != "linux" or os.path.ismount(folder) or not Path("/proc/self").exists():
        return False
    if any((folder / parent).is_symlink() for name in changes for parent in Path(name).parents):
        return False
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended, or is another user's
            if (process / "cwd").readlink().is_relative_to(folder):
                return False
    return True


def _replace_by_exchange(folder: Path, sibling: Path, changes: Changes) -> bool:
    """False, with the folder as it was, if its file system or its contents do not allow an exchange."""
    linked: dict[str, int] = {}
    try:
        _mirror(folder, sibling, "", changes, linked)
        _stage(sibling, changes)
        _remove_emptied_subfolders(sibling, changes)
        _exchange(folder, sibling)
    except OSError:
        shutil.rmtree(sibling, ignore_errors=True)
        return False
    # Another program may have saved a file since the links were made.
    for path in list(sibling.rglob("*")):
        name = path.relative_to(sibling).as_posix()
        if name not in changes and not path.is_dir() and linked.get(name) != path.lstat().st_ino:
            _move(path, folder / name)
    return True


def _mirror(source: Path, copy: Path, prefix: str, changes: Changes, linked: dict[str, int]) -> None:
    """Rebuild a tree from hard links, without the files that change. `linked` gains the inode of each."""
    copy.mkdir()
    original, made = source.stat(), copy.stat()
    if (original.st_uid, original.st_gid, original.st_dev) != (made.st_uid, made.st_gid, made.st_dev):
        raise OSError("a copy of the folder would have another owner or device")
    if not os.access(source, os.W_OK):
        raise OSError("the old folder could not be cleared away")
    shutil.copystat(source, copy)
    for path in source.iterdir():
        name = prefix + path.name
        if len(linked) > _MAX_LINKED:
            raise OSError("too many files to link")
        if path.is_dir() and not path.is_symlink():
            _mirror(path, copy / path.name, f"{name}/", changes, linked)
        elif name not in changes:
            os.link(path, copy / path.name, follow_symlinks=False)
            linked[name] = (copy / path.name).lstat().st_ino


def _exchange(first: Path, second: Path) -> None:
    renameat2 = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None)
    if renameat2 is None:
        raise OSError("the C library has no renameat2")
    if renameat2(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE):
        raise OSError(ctypes.get_errno(), "the folders cannot be exchanged")


# By journal


def _replace_by_journal(folder: Path, changes: Changes) -> None:
    journal = folder / JOURNAL
    plan = {name: hashlib.sha256(content).hexdigest() for name, content in changes.items() if content is not None}
    journal.mkdir()
    try:
        _stage(journal / "new", changes)
        write_durably(journal / "plan.part", json.dumps(plan).encode())
        (journal / "plan.part").replace(journal / _PLAN)
        for name in reversed(list(changes)):  # the last file leaves first and arrives last, so it marks a whole set
            if os.path.lexists(folder / name):
                _move(folder / name, journal / "old" / name)
        for name in plan:
            _move(journal / "new" / name, folder / name)
        _remove_emptied_subfolders(folder, changes)
        (journal / _PLAN).unlink()
    finally:
        roll_back(folder)


def roll_back(folder: Path) -> None:
    """Undo a change that was not committed, and clear its journal. If this is cut short, it can be done again."""
    journal = folder / JOURNAL
    if (journal / _PLAN).exists():
        plan = json.loads((journal / _PLAN).read_bytes())
        for name in reversed(list(filter(is_inside, plan))):
            if not (journal / "new" / name).exists() and checksum(folder / name) == plan[name]:
                _move(folder / name, journal / "new" / name)
        old = [path for path in (journal / "old").rglob("*") if path.is_symlink() or path.is_file()]
        order = {name: position for position, name in enumerate(plan)}
        names = [path.relative_to(journal / "old").as_posix() for path in old]
        for name in sorted(names, key=lambda name: order.get(name, -1)):
            if not os.path.lexists(folder / name):  # or the user has put a file there since, and that one stays
                _move(journal / "old" / name, folder / name)
        (journal / _PLAN).unlink()
    shutil.rmtree(journal, ignore_errors=True)
