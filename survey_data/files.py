"""Reading files with clear errors, and writing them atomically."""

import os
import secrets
from collections.abc import Mapping
from pathlib import Path

from survey_data.errors import DataError, InputError, nearest

MAX_FILE_BYTES = 8 * 2**30


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes. Any failure is a `DataError` that says what to do."""
    try:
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


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write beside the target and then rename, so that a reader sees the old file or the new one, never a part."""
    target = Path(path)
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    temporary = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{target} cannot be written: {error.strerror}. Close it if it is open elsewhere, or choose another folder."
        ) from None
    return target


def write_new_files(folder: str | os.PathLike[str], files: Mapping[str, str | bytes]) -> None:
    """Write files that the user is to edit. If any is there already, none is written."""
    if existing := [name for name in files if Path(folder, name).exists()]:
        raise InputError(f"{Path(folder, existing[0])} already exists, and may hold your edits. Name another folder.")
    for name, content in files.items():
        write_atomically(Path(folder, name), content)
