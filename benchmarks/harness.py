"""Timing, peak memory and the printed table."""

import ctypes
import gc
import statistics
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

THREADS = 2


class Run(NamedTuple):
    seconds: float
    megabytes: float
    result: Any


def _status(key):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) * 1024 / 1e6


def peak_memory(work):
    """The result of `work`, and how far it raises the resident memory, in MB (NaN off Linux)."""
    gc.collect()
    before = None
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
        before = _status("VmRSS")
    result = work()
    return result, float("nan") if before is None else _status("VmHWM") - before


def traced_memory(work):
    """The peak of what Python and NumPy allocate during `work`, in MB."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure(*works, repeats=5):
    """A `Run` for each function: a call to warm up, one for memory, then timed calls in turns."""
    for work in works:
        work()
    weighed = [peak_memory(work) for work in works]
    times = [[] for _ in works]
    for _ in range(repeats):
        for work, seconds in zip(works, times, strict=True):
            time.sleep(0.15)  # lets the other side's threads stop spinning
            start = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - start)
    return [
        Run(statistics.median(seconds), megabytes, result)
        for seconds, (result, megabytes) in zip(times, weighed, strict=True)
    ]


def once(work):
    """A `Run` of one call, for long work."""
    start = time.perf_counter()
    result, megabytes = peak_memory(work)
    return Run(time.perf_counter() - start, megabytes, result)


def agree(condition, what):
    """Stop if the two sides did not compute the same thing."""
    if not condition:
        raise SystemExit(f"the answers disagree: {what}")


def show(run):
    return f"{run.seconds:.3g} s, {run.megabytes:.0f} MB"


def row(work, ours, peer, figure, target, met):
    print(
        f"| {work} | {ours} | {peer} | {figure} | {target} | {'yes' if met else 'NO'} |", flush=True
    )


def faster(work, ours, name, peer, times, note=""):
    """A row for the target "at least `times` faster than the peer"."""
    ratio = peer.seconds / ours.seconds
    figure = f"{ratio:.2f}x faster{note}"
    row(work, show(ours), f"{name}: {show(peer)}", figure, f"{times}x", ratio >= times)


def within(work, ours, name, peer, times):
    """A row for the target "at most `times` the time of the peer"."""
    ratio = ours.seconds / peer.seconds
    figure = f"{ratio:.2f}x its time"
    row(work, show(ours), f"{name}: {show(peer)}", figure, f"at most {times}x", ratio <= times)
