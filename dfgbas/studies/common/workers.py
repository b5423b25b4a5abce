"""Where a campaign's tasks run. Each function yields keys and results as they finish."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from functools import partial
from typing import Any

from dfgbas.version import __version__
from gnss_models.errors import InputError

Finishing = Generator[tuple[str, Any], None, None]

_CONNECT_S = 10


def _follow_parent() -> None:
    """Ctrl-C is the parent's to answer, and a parent that is killed must leave no worker behind."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def on_this_computer(work: Callable[[Any], Any], tasks: Mapping[str, Any], workers: int | None) -> Finishing:
    workers = min(workers or os.cpu_count() or 1, len(tasks))
    if workers <= 1:
        yield from ((key, work(task)) for key, task in tasks.items())
        return
    # Forking would copy the locks of the progress bar's thread.
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            futures = {pool.submit(work, task): key for key, task in tasks.items()}
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        except BrokenExecutor as error:
            raise OSError("a worker process was killed, perhaps for want of memory; try fewer --workers") from error
        finally:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()


def _in_release(version: str, work: Callable[[Any], Any], task: Any) -> Any:
    if version != __version__:
        raise OSError(f"a Dask worker has dfgbas {__version__}, but this is {version}")
    return work(task)


def on_cluster(
    work: Callable[[Any], Any], tasks: Mapping[str, Any], address: str, tell: Callable[[str], None]
) -> Finishing:
    """The scheduler gives a lost worker's tasks to the others."""
    try:
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask: install with pip install ".[dask]"') from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        if not client.nthreads():
            tell(f"the scheduler at {address} has no workers yet; waiting for one")
        # Bound like this, a task is opaque to Dask, which would otherwise search it for keys.
        jobs = {key: partial(_in_release, __version__, work, task) for key, task in tasks.items()}
        futures = {client.submit(job, pure=False): key for key, job in jobs.items()}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures.pop(future), future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"the Dask cluster at {address} lost a task for good: {error}") from error
        except ImportError as error:
            raise OSError(f"every Dask worker needs dfgbas installed: {error}") from error
