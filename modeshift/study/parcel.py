"""A study packed with its files, so that any worker can run it with no shared disk."""

import hashlib
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from modeshift.formats.gtfs.files import zipped_feed
from modeshift.study.loading import Study
from modeshift.version import __version__
from survey_data.files import read_bytes


@dataclass(frozen=True, eq=False)
class Parcel:
    """A study with the contents of every file that it names.

    Attributes:
        content: The study's keys.
        source: The study's name in messages.
        files: Each file's bytes, by the name that the study gives it.
    """

    content: Mapping[str, Any]
    source: str
    files: Mapping[str, bytes]

    @classmethod
    def of(cls, study: Study, overrides: object = ()) -> "Parcel":
        """Pack a study with the files that it names, or that the values which will override its keys do."""
        paths = named_files(study, overrides)
        files = {name: zipped_feed(path) if path.is_dir() else read_bytes(path) for name, path in paths.items()}
        return cls(study.content, study.source, files)

    def fingerprint(self) -> str:
        """A SHA-256 digest that changes with any key, any file and the release."""
        digest = hashlib.sha256(__version__.encode())
        for leaf in _leaves([self.content, self.files]):
            digest.update(hashlib.sha256(_as_bytes(leaf)).digest())
        return digest.hexdigest()

    @contextmanager
    def opened(self) -> Iterator[Study]:
        """The study, with its files unpacked into a folder that lasts as long as the block."""
        with tempfile.TemporaryDirectory() as folder:
            relocated = {}
            for number, (name, content) in enumerate(self.files.items()):
                # A file keeps its name, whose ending tells its format. Two may share one, so each has a folder.
                file_name = name.replace("\\", "/").split("/")[-1]
                if file_name in ("", ".", ".."):  # a feed's folder, which is now a zip
                    file_name = "feed.zip"
                path = Path(folder, str(number), file_name)
                path.parent.mkdir()
                path.write_bytes(content)
                relocated[name] = path
            yield Study(self.content, self.source, Path(folder), relocated=relocated)


def named_files(study: Study, overrides: object = ()) -> dict[str, Path]:
    """The readable files and feeds' folders that are named anywhere in a study, or in the overrides of its keys."""
    names = {os.fspath(leaf) for leaf in _leaves([study.content, overrides]) if isinstance(leaf, str | os.PathLike)}
    names |= {f"{name}/model.json" for name in names}  # a folder of results stands for its model
    paths = {name: study.locate(name) for name in sorted(names) if name}
    readable = {name: path for name, path in paths.items() if os.access(path, os.R_OK)}
    return {name: path for name, path in readable.items() if path.is_file() or _holds_a_feed(path)}


def _holds_a_feed(folder: Path) -> bool:
    """A feed's tables may be one folder down."""
    return any(entry.name.lower() == "stop_times.txt" for pattern in ("*", "*/*") for entry in folder.glob(pattern))


def _leaves(content: object) -> Iterator[object]:
    """Every name and value in nested tables and lists."""
    if isinstance(content, Mapping):
        content = list(content.items())
    if isinstance(content, list | tuple):
        for item in content:
            yield from _leaves(item)
    else:
        yield content


def _as_bytes(leaf: object) -> bytes:
    if isinstance(leaf, bytes):
        return leaf
    if isinstance(leaf, pd.DataFrame):
        return leaf.to_csv().encode()  # its repr leaves out rows
    return repr(leaf).encode()
