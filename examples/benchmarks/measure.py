"""Timing, memory, and the rows of the table."""

import re
import resource
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median


@dataclass
class Row:
    """`ratio` is compared with `target`; `at_least` says which side passes."""

    work: str
    measured: str
    ratio: float
    target: float
    at_least: bool
    peak_mb: float | None = None
    memory_limit_mb: float | None = None

    @property
    def met(self):
        fast = self.ratio >= self.target if self.at_least else self.ratio <= self.target
        return fast and (self.memory_limit_mb is None or self.peak_mb < self.memory_limit_mb)

    def __str__(self):
        target = f"{'≥' if self.at_least else '≤'} {round(self.target, 2):,g}"
        target += ", under 1 GB" if self.memory_limit_mb else ""
        ratio = f"{self.ratio:,.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        peak = f"{self.peak_mb:,.0f}" if self.peak_mb else ""
        cells = self.work, self.measured, ratio, target, peak, "met" if self.met else "**missed**"
        return "| " + " | ".join(cells) + " |"


def seconds(work, budget=3.0):
    """The median of as many runs as fit in the budget; one run if that alone exceeds it."""
    runs = []
    while sum(runs) < budget and len(runs) < 200:
        start = time.perf_counter()
        work()
        runs.append(time.perf_counter() - start)
    return median(runs)


def side_by_side(*works, budget=4.0):
    """The median time of each, taken in turns so that a busy machine slows them alike."""
    rounds = []
    while sum(map(sum, rounds)) < budget:
        rounds.append([seconds(work, budget=1e-9) for work in works])
    return [median(runs) for runs in zip(*rounds, strict=True)]


def peak_mb():
    """The most memory that this process has held so far, imports included."""
    status = Path("/proc/self/status")
    if status.exists():  # the other figure starts from the parent's on Linux
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def show(duration):
    for unit, size in [("s", 1), ("ms", 1e-3)]:
        if duration >= size:
            return f"{duration / size:.3g} {unit}"
    return f"{duration * 1e6:.3g} µs"


def faster(work, ours, theirs, target, peak=None, limit=None):
    """A row for being at least `target` times faster than a peer."""
    return Row(work, f"{show(ours)} / {show(theirs)}", theirs / ours, target, True, peak, limit)


def at_most(work, ours, theirs, target, peak=None, limit=None):
    """A row for taking at most `target` times as long as a peer."""
    return Row(work, f"{show(ours)} / {show(theirs)}", ours / theirs, target, False, peak, limit)
