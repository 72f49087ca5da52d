"""A study packed with its files, so that any worker can run it."""

import hashlib
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from modeshift.study.loading import Study
from modeshift.version import __version__
from survey_data.files import read_bytes


def _leaves(content: object) -> Iterator[object]:
    if isinstance(content, Mapping | list | tuple):
        for item in content.items() if isinstance(content, Mapping) else content:
            yield from _leaves(item)
    else:
        yield content


@dataclass(frozen=True, eq=False)
class Parcel:
    """A study with the contents of every file that it names."""

    content: Mapping[str, Any]
    source: str
    files: Mapping[str, bytes]

    @classmethod
    def of(cls, study: Study, overrides: object = ()) -> "Parcel":
        names = {os.fspath(leaf) for leaf in _leaves([study.content, overrides]) if isinstance(leaf, str | os.PathLike)}
        names |= {f"{name}/model.json" for name in names}  # a folder of results stands for its model
        paths = {name: study.locate(name) for name in sorted(names)}
        return cls(
            study.content,
            study.source,
            {name: read_bytes(path) for name, path in paths.items() if os.access(path, os.R_OK) and path.is_file()},
        )

    def fingerprint(self) -> str:
        """It changes with the keys, any file and the release."""
        digest = hashlib.sha256(__version__.encode())
        for leaf in _leaves([self.content, self.files]):
            own = (
                leaf
                if isinstance(leaf, bytes)
                else (leaf.to_csv() if isinstance(leaf, pd.DataFrame) else repr(leaf)).encode()
            )
            digest.update(hashlib.sha256(own).digest())
        return digest.hexdigest()

    @contextmanager
    def opened(self) -> Iterator[Study]:
        with tempfile.TemporaryDirectory() as folder:
            moved = {
                name: Path(folder, str(n), name.replace("\\", "/").split("/")[-1]) for n, name in enumerate(self.files)
            }
            for name, path in moved.items():
                path.parent.mkdir()
                path.write_bytes(self.files[name])
            yield Study(self.content, self.source, Path(folder), moved=moved)
