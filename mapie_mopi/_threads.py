"""Threads during a fit: one for BLAS, and `n_jobs` for work that can run side by side."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from joblib import effective_n_jobs
from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
_controller = functools.cache(ThreadpoolController)
_lock = threading.Lock()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are thin, so more threads cost more to wake than they save.

    The limit is global. A fit that finds it in place leaves it alone, or it would put back
    another fit's limit for good.
    """
    with contextlib.ExitStack() as limit:
        with _lock:
            blas = _controller().select(user_api="blas")
            if any(pool["num_threads"] != 1 for pool in blas.info()):
                limit.enter_context(blas.limit(limits=1))
        try:
            yield
        finally:
            with _lock:
                limit.close()


@contextlib.contextmanager
def started(
    jobs: Sequence[Callable[[], _T]], n_jobs: int | None
) -> Iterator[Sequence[Callable[[], _T]]]:
    """Give a function for each job's result. With one thread, a job runs only if that is called."""
    if (n_threads := min(effective_n_jobs(n_jobs), len(jobs))) < 2:
        yield jobs
        return
    pool = ThreadPoolExecutor(n_threads)
    try:
        yield [pool.submit(job).result for job in jobs]
    finally:
        pool.shutdown(cancel_futures=True)
