"""One runner for many jobs, on this machine or a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from modeshift.errors import StudyError

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_MAX_WORKERS = 256  # more is taken for a slip; each is a process with its own copy of the libraries
_CONNECTION_TIMEOUT_S = 10
_ALL_WORKERS = -1  # joblib's code for as many as there are


@contextmanager
def running_on(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Send every use of joblib inside the block to these workers. With neither argument, jobs run in this process.

    Args:
        workers: The number of processes on this machine.
        scheduler: The address of a Dask cluster, which is then used instead.

    Yields:
        Nothing.

    Raises:
        StudyError: The number is out of range, Dask is not installed, or the scheduler does not answer.
    """
    if workers is not None and not 1 <= workers <= _MAX_WORKERS:
        raise StudyError(f"`workers` is {workers}. Give 1 to {_MAX_WORKERS}.")
    if not (scheduler or workers):
        yield
        return
    from joblib import parallel_config

    if scheduler:
        with _dask_client(scheduler), parallel_config("dask", n_jobs=_ALL_WORKERS):
            yield
    else:
        with parallel_config("loky", n_jobs=workers):
            yield


def _dask_client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise StudyError(
            'A scheduler needs Dask. Install modeshift with its extra, as in pip install ".[cluster]".'
        ) from None
    try:
        return Client(scheduler, timeout=_CONNECTION_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise StudyError(
            f"The scheduler {scheduler!r} did not answer ({error}). Check its address, and that it runs."
        ) from None


def each_answer(work: Callable[[Job], Answer], jobs: Iterable[Job]) -> Iterator[Answer]:
    """Do `work` on each job, on the workers that `running_on` chose. Answers come in the order that they finish."""
    from joblib import Parallel, delayed

    return Parallel(return_as="generator_unordered", batch_size=1)(delayed(work)(job) for job in jobs)


def attempted(work: Callable[[], Answer]) -> Answer | str:
    """The answer of `work`, or the message of its error, so that one job's fault does not stop the others."""
    try:
        return work()
    except ValueError as error:  # ours are of this kind, and their messages stand alone
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
