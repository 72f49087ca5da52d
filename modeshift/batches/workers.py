"""One runner for many jobs, on this machine or a Dask cluster, and a study packed so that any worker can run it."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from modeshift.errors import StudyError
from modeshift.study.loading import Study
from modeshift.version import __version__
from survey_data.files import read_bytes

Job = TypeVar("Job")
Answer = TypeVar("Answer")


@contextmanager
def running_on(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Inside it, every use of joblib goes to these workers."""
    if workers is not None and not 1 <= workers <= 256:
        raise StudyError(f"`workers` is {workers}. Give 1 to 256.")
    with ExitStack() as stack:
        if scheduler or workers:
            from joblib import parallel_config

            if scheduler:
                stack.enter_context(_client(scheduler))
            stack.enter_context(parallel_config("dask" if scheduler else "loky", n_jobs=-1 if scheduler else workers))
        yield


def _client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise StudyError(
            'A scheduler needs Dask. Install modeshift with its extra, as in pip install ".[cluster]".'
        ) from None
    try:
        return Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise StudyError(
            f"The scheduler {scheduler!r} did not answer ({error}). Check its address, and that it runs."
        ) from None


def each_answer(work: Callable[[Job], Answer], jobs: Iterable[Job]) -> Iterator[Answer]:
    """As they finish."""
    from joblib import Parallel, delayed

    return Parallel(return_as="generator_unordered", batch_size=1)(delayed(work)(job) for job in jobs)


def attempted(work: Callable[[], Answer]) -> Answer | str:
    """Its answer, or why it has none. One job's fault must not stop the others."""
    try:
        return work()
    except Exception as error:
        return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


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
