"""Run kernels on threads, with a progress bar and a quick answer to Ctrl-C."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, Self, TypeVar

import joblib

# Python sees Ctrl-C only between kernel calls, so each call gets about this much work.
CHUNK_NANOSECONDS = 50e6
_BAR_DELAY_SECONDS = 2.0

# The bars that are on the screen.
open_bars: set["Progress"] = set()

Item = TypeVar("Item")
Result = TypeVar("Result")


class Progress:
    """A bar that appears at once (True) or never (False).

    With "auto" it appears where someone is watching, if work is left after a delay. The delay
    runs from the first finished chunk, so that compiling does not count.
    """

    def __init__(self, setting: bool | str = False, name: str = "", total: int = 0) -> None:
        self._automatic = setting == "auto"
        self._show_at: float | None = None
        self._closed = not (is_watched() if self._automatic else setting)
        self._name = f"fidsurv {name}".strip()
        self._lock = threading.Lock()
        self._bar: Any = None
        self.total = total
        self._done = 0

    def advance(self, amount: int) -> None:
        """Record finished work, from any thread."""
        with self._lock:
            self._done += amount
            if self._closed or (self._bar is None and self._automatic and not self._is_due()):
                return
            if self._bar is None:
                from tqdm import tqdm  # slow to import, and rarely needed

                open_bars.add(self)
                self._bar = tqdm(desc=self._name, total=self.total, initial=self._done - amount)
            self._bar.total = self.total
            self._bar.update(amount)

    def _is_due(self) -> bool:
        self._show_at = self._show_at or time.monotonic() + _BAR_DELAY_SECONDS
        return time.monotonic() >= self._show_at and self._done < self.total

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._closed = True
            open_bars.discard(self)
            if self._bar is not None:
                self._bar.close()


def is_watched() -> bool:
    """Whether a bar would go to a terminal or a notebook."""
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab", "marimo"))
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


_cpu_count = cache(joblib.cpu_count)


def count_threads(n_jobs: int | None) -> int:
    """None is every core, and negative numbers count back from there as in joblib."""
    n_jobs = -1 if n_jobs is None else n_jobs
    return max(1, _cpu_count() + 1 + n_jobs if n_jobs < 0 else n_jobs)


def chunks(total: int, nanoseconds_each: float) -> Iterator[slice]:
    """Cut `total` items into pieces that each take a moment."""
    size = max(1, int(CHUNK_NANOSECONDS / nanoseconds_each))
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def run_tasks(
    tasks: Sequence[Iterable[int]], n_jobs: int | None, progress: Progress | None = None
) -> None:
    """Exhaust each task. A task does one chunk of work at a time, and yields how much."""
    stop = threading.Event()
    waiting = deque(tasks)

    def work() -> None:
        try:
            while waiting:
                try:
                    task = waiting.popleft()
                except IndexError:  # another thread took the last
                    return
                for amount in task:
                    if stop.is_set():
                        return
                    if progress is not None:
                        progress.advance(amount)
        except BaseException:
            stop.set()
            raise

    n_helpers = min(count_threads(n_jobs), len(tasks)) - 1
    if n_helpers <= 0:
        return work()
    # A pool for each call leaves no thread behind, which keeps fork safe.
    pool = ThreadPoolExecutor(n_helpers)
    try:
        helpers = [pool.submit(work) for _ in range(n_helpers)]
        work()  # if this thread only waited, two helpers would often start on one core
        while wait(helpers, timeout=0.1).not_done:
            pass  # on Windows, Ctrl-C cannot end a wait
        for helper in helpers:
            helper.result()
    except BaseException:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    return pool.shutdown()


def map_on_threads(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    n_jobs: int | None,
    progress: bool | str = False,
    name: str = "",
) -> list[Result]:
    """Apply a quick function that releases the GIL to each item. See `Progress` for the rest."""
    results: list[Any] = list(items)

    def task(position: int) -> Iterator[int]:
        results[position] = function(results[position])
        yield 1

    with Progress(progress, name, len(results)) as bar:
        run_tasks([task(position) for position in range(len(results))], n_jobs, bar)
    return results
