"""What the benchmarks share. Each is a module, run as ``python -m benchmarks.NAME``.

Modules named ``speed_*`` and ``scale_*`` time bayesmob beside a peer; ``accuracy_*`` ones
measure errors and coverage.
"""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

ROOT = Path(__file__).parents[1]


def shared_data() -> Path:
    """The folder of public data; a benchmark that needs it stops politely without it."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        print("skipped: the public data in ../shared/data is absent")
        sys.exit(0)
    return folder


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The shortest wall-clock time of ``work`` in seconds, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_gb() -> float:
    """The most memory this process has held so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def report(work: str, measured: str, *, target: str = "", met: bool | None = None) -> None:
    """Print one result beside its target, with the peak memory so far."""
    verdict = {True: ": met", False: ": MISSED", None: ""}[None if met is None else bool(met)]
    goal = f" (target {target}{verdict})" if target else ""
    print(f"{work}: {measured}{goal} [peak {peak_gb():.2f} GB]", flush=True)
