"""One runner for many jobs, on this machine or a Dask cluster."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from modeshift.errors import StudyError

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_MAX_WORKERS = 256  # more is taken for a slip; each is a process with its own copy of the libraries
_CONNECTION_TIMEOUT_S = 10
_ALL_WORKERS = -1  # joblib's code for as many as there are
_PARENT_CHECK_S = 0.25  # how long a worker may outlive its parent
_LOST_JOB = (
    "Its worker process was killed, and again when it ran alone, most likely for want of memory. Make the study "
    "smaller, or use a machine with more memory."
)


@contextmanager
def running_on(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Send every use of joblib inside the block to these workers. With neither argument, jobs run in this process.

    Args:
        workers: The number of processes on this machine.
        scheduler: The address of a Dask cluster, which is then used instead.

    Yields:
        Nothing.

    Raises:
        StudyError: The number is out of range, Dask is not installed, the scheduler does not answer, or a worker is
            killed during work that needs all of its jobs, such as a bootstrap.
    """
    if workers is not None and not 1 <= workers <= _MAX_WORKERS:
        raise StudyError(f"`workers` is {workers}. Give 1 to {_MAX_WORKERS}.")
    if not (scheduler or workers):
        yield
        return
    from joblib import parallel_config

    try:
        if scheduler:
            with _dask_client(scheduler), parallel_config(_dask_backend(), n_jobs=_ALL_WORKERS):
                yield
        else:
            with parallel_config("loky", n_jobs=workers, initializer=_prepare_worker, initargs=(os.getpid(),)):
                yield
    except _lost_worker_errors():
        raise StudyError(
            "A worker process was killed during a bootstrap or the starts of a latent-class fit, most likely for want "
            "of memory. Run it again with fewer `workers`."
        ) from None


def _lost_worker_errors() -> tuple[type[Exception], ...]:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    if distributed := sys.modules.get("distributed"):
        return TerminatedWorkerError, distributed.KilledWorker
    return (TerminatedWorkerError,)


def _prepare_worker(parent: int) -> None:
    os.environ.setdefault("PYTHONFAULTHANDLER", "")  # or loky has a worker that crashes print its stack
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """End this process when its parent has ended. One that is killed cannot tell its workers to."""
    if sys.platform == "win32":  # where an orphan keeps its parent's id
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_S)
    os._exit(1)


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


def _dask_backend() -> Any:
    """Joblib's backend for Dask, which on its own waits for ever for a job that the scheduler has given up."""
    from joblib._dask import DaskDistributedBackend

    class ReportsLostJobs(DaskDistributedBackend):  # type: ignore[misc]
        def effective_n_jobs(self, n_jobs: int) -> int:
            # With one worker left, joblib would run a job in this process, which the job could then kill.
            return max(2, super().effective_n_jobs(n_jobs))

        def submit(self, func: Any, callback: Any = None) -> Any:
            def report(future: Any) -> None:
                if error := future.exception():
                    callback(error)  # joblib raises an answer that is an exception

            future = super().submit(func, callback)
            future.add_done_callback(report)
            return future

    return ReportsLostJobs()


def each_answer(
    work: Callable[[Job], Answer], jobs: Iterable[Job], if_lost: Callable[[Job, str], Answer]
) -> Iterator[Answer]:
    """Do `work` on each job, on the workers that `running_on` chose.

    A worker's death stops the whole pool, and does not tell whose fault it was. So each job that was under way is run
    again alone, and is given up only if its worker dies then too.

    Args:
        work: Gives a job's answer.
        jobs: What is sent to the workers.
        if_lost: Gives the answer of a job that is given up, from the job and a message that says why.

    Yields:
        One answer for each job, in the order that they finish.
    """
    waiting = deque(enumerate(jobs))
    while waiting:
        interrupted = yield from _until_a_worker_dies(work, waiting)
        for number, job in interrupted:
            lost = yield from _until_a_worker_dies(work, deque([(number, job)]))
            if lost:
                yield if_lost(job, _LOST_JOB)


def _until_a_worker_dies(
    work: Callable[[Job], Answer], waiting: deque[tuple[int, Job]]
) -> Generator[Answer, None, list[tuple[int, Job]]]:
    """Take numbered jobs from `waiting` and yield their answers. Returns those that were taken but not answered."""
    from joblib import Parallel, delayed

    under_way: dict[int, Job] = {}

    def calls() -> Iterator[object]:
        while waiting:
            number, job = waiting.popleft()
            under_way[number] = job
            yield delayed(_numbered)(work, number, job)

    # Few jobs are handed out ahead, so that few need to be run alone.
    parallel = Parallel(return_as="generator_unordered", batch_size=1, pre_dispatch="n_jobs")
    with suppress(*_lost_worker_errors()):
        for number, answer in parallel(calls()):
            del under_way[number]
            yield answer
    return list(under_way.items())


def _numbered(work: Callable[[Job], Answer], number: int, job: Job) -> tuple[int, Answer]:
    return number, work(job)


def attempted(work: Callable[[], Answer]) -> Answer | str:
    """The answer of `work`, or the message of its error, so that one job's fault does not stop the others."""
    try:
        return work()
    except ValueError as error:  # ours are of this kind, and their messages stand alone
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
