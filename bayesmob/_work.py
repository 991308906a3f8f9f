"""Long work: progress bars, memory limits, and tasks run here or on a Dask cluster."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, TypeVar

import psutil
from rich.console import Console
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from bayesmob.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show a passing bar on a terminal or as a widget; yield the function that advances it."""
    console = Console(stderr=True)
    watched = find_spec("ipywidgets") is not None if console.is_jupyter else sys.stderr.isatty()
    if total == 1 or not watched:
        yield lambda amount: None
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep linear algebra to one thread, here and in the processes forked from here.

    On small matrices more threads gain nothing, and beside other busy processes they spend most
    of their time waiting for each other.
    """
    with threadpool_limits(1, user_api="blas"):
        yield


def require_memory(size: float, work: str, remedy: str) -> None:
    """Refuse ``work`` before it starts if its ``size`` in bytes is more than is free."""
    free = psutil.virtual_memory().available
    if size > free:
        raise InputError(
            f"{work} needs about {size / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is "
            f"free. {remedy}"
        )


def map_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    total: int,
    description: str,
    scheduler: str | None = None,
) -> Iterator[Result]:
    """Yield ``function(item)`` in order, computed here or on the cluster at ``scheduler``.

    Items are drawn only as workers need them, so memory does not grow with their number.
    """
    results = map(function, items) if scheduler is None else _on_cluster(function, items, scheduler)
    with progress(description, total) as advance:
        for result in results:
            advance(1)
            yield result


def _on_cluster(
    function: Callable[[Item], Result], items: Iterable[Item], address: str
) -> Iterator[Result]:
    # Inputs travel inside their tasks, not scattered, so that the scheduler can run a task
    # again when the worker that held it is lost.
    with _connect(address) as client:
        window = 2 * max(1, sum(client.nthreads().values()))
        pending: deque[Any] = deque()
        for item in items:
            pending.append(client.submit(function, item, pure=False))
            if len(pending) > window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "Running on a cluster needs the 'cluster' extra. Install its packages with: "
            'pip install "dask[array,distributed]" zarr'
        ) from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}'. Give the address that `dask scheduler` "
            "prints, or leave the option out to work on this machine."
        ) from error
