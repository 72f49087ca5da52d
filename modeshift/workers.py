"""One runner for many jobs, on this machine or a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from modeshift.errors import StudyError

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
