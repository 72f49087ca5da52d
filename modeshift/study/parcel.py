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
        files = {name: read_bytes(path) for name, path in named_files(study, overrides).items()}
        folders = {name: study.locate(name) for name in _feeds_named([study.content, overrides])}
        files |= {name: zipped_feed(path) for name, path in folders.items() if os.path.isdir(path)}  # noqa: PTH112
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
                path = Path(folder, str(number), file_name)
                path.parent.mkdir()
                path.write_bytes(content)
                relocated[name] = path
            yield Study(self.content, self.source, Path(folder), relocated=relocated)


def named_files(study: Study, overrides: object = ()) -> dict[str, Path]:
    """The readable files whose names stand anywhere in a study, or in the values that will override its keys."""
    names = {os.fspath(leaf) for leaf in _leaves([study.content, overrides]) if isinstance(leaf, str | os.PathLike)}
    names |= {f"{name}/model.json" for name in names}  # a folder of results stands for its model
    paths = {name: study.locate(name) for name in sorted(names)}
    return {name: path for name, path in paths.items() if os.access(path, os.R_OK) and path.is_file()}


def _feeds_named(content: object) -> Iterator[str]:
    """The values of every key that may name a feed's folder."""
    if isinstance(content, Mapping):
        for name, value in content.items():
            if str(name).rpartition(".")[2] in ("feed", "boardings"):
                yield from (os.fspath(leaf) for leaf in _leaves(value) if isinstance(leaf, str | os.PathLike))
            else:
                yield from _feeds_named(value)
    elif isinstance(content, list | tuple):
        for item in content:
            yield from _feeds_named(item)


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
