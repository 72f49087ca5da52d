"""Reading files with clear errors, and writing them atomically, never over one that was read."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from survey_data.errors import DataError, InputError, nearest
from survey_data.replacement import recover, write_durably

MAX_FILE_BYTES = 8 * 2**30


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes. Any failure is a `DataError` that says what to do."""
    note_input(path)
    try:
        recover(path.parent)
        if path.is_dir():
            raise DataError(f"{path} is a folder. Name a file in it.")
        if (size := path.stat().st_size) > limit:
            raise DataError(f"{path} holds {size:,} bytes, past the limit of {limit:,}. Keep only what is needed.")
        return path.read_bytes()
    except FileNotFoundError:
        siblings = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        match = nearest(path.name, siblings)
        advice = f"Did you mean {match!r}?" if match else "Put the file there, or correct the path."
        raise DataError(f"{path} does not exist. {advice}") from None
    except UnicodeEncodeError:
        raise DataError(f"{path} has a letter that this locale lacks. Rename it, or set PYTHONUTF8=1.") from None
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. Check that it is yours and not locked.") from None


@dataclass(frozen=True)
class _Task:
    """The files that one task has read, and those that it will replace, each by its identity on the disk."""

    inputs: set[tuple[int, int]] = field(default_factory=set)
    outputs: dict[tuple[int, int], Path] = field(default_factory=dict)


_TASK: ContextVar[_Task | None] = ContextVar("task", default=None)


@contextmanager
def protecting_inputs(paths: Iterable[Path] = ()) -> Iterator[None]:
    """Inside the block, nothing is written over these files, or over any that is read there. Blocks may nest."""
    token = _TASK.set(_TASK.get() or _Task())
    try:
        for path in paths:
            note_input(path)
        yield
    finally:
        _TASK.reset(token)


def note_input(path: Path) -> None:
    """Record that a file is read. If it is reserved as an output, the task ends now, before any work is lost."""
    task = _TASK.get()
    if task and (identity := _identity(path)):
        task.inputs.add(identity)
        if identity in task.outputs:
            refuse_input(task.outputs[identity])


def reserve(paths: Iterable[Path]) -> None:
    """Declare files that the task will replace, so that it may not read them."""
    task = _TASK.get()
    for path in paths:
        refuse_input(path)
        if task and (identity := _identity(path)):
            task.outputs[identity] = path


def is_input(path: Path) -> bool:
    """Whether the task has read this file, by any name or link."""
    task = _TASK.get()
    return task is not None and _identity(path) in task.inputs


def refuse_input(path: Path) -> None:
    """Raise `InputError` if the task has read this file."""
    if is_input(path):
        raise InputError(f"{path} is an input, and the output would replace it. Write somewhere else, or read a copy.")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = Path(os.path.realpath(path)).stat()  # realpath also settles "absent/../file"
    except (OSError, ValueError):
        return None
    # Some network drives number no file, and then its full name must do.
    return status.st_dev, status.st_ino or hash(os.path.normcase(path.resolve()))


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """Turn a failure of the system to write into an `InputError` that says what to do."""
    try:
        yield
    except UnicodeEncodeError:
        raise InputError(f"{target} has a letter that this locale lacks. Rename it, or set PYTHONUTF8=1.") from None
    except OSError as error:
        raise InputError(
            f"{target} cannot be written: {error.strerror}. Close what is open elsewhere, or choose another folder."
        ) from None


def as_bytes(content: str | bytes) -> bytes:
    """Text in UTF-8, and bytes as they are."""
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write beside the target and then rename, so that a reader sees the old file or the new one, never a part."""
    target = Path(path)
    refuse_input(target)
    temporary = target.parent / f".{secrets.token_hex(6)}.part"
    with writing(target):
        try:
            write_durably(temporary, as_bytes(content))
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    return target
