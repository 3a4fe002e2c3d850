"""Threads whose results do not depend on how many there are."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from hmmkit.progress import Task, tracked

Given = TypeVar("Given")
Result = TypeVar("Result")

_SCHEDULER_VARIABLES = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")


def available_cpus() -> int:
    """The CPUs that this process was given: the least of its affinity, its cgroup quota and its job's."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [int(value) for name in _SCHEDULER_VARIABLES if (value := os.environ.get(name, "")).isdecimal()]
    try:
        with open("/sys/fs/cgroup/cpu.max", encoding="ascii") as file:
            quota, period = file.read().split()
        limits.append(-(-int(quota) // int(period)))
    except (OSError, ValueError):
        pass  # no cgroup, or a quota of "max"
    return max(1, min(limits))


def ordered_map(
    work: Callable[[Given], Result],
    items: Sequence[Given],
    jobs: int | None,
    title: str = "",
    scheduler: str | None = None,
) -> Iterator[Result]:
    """Yield `work(item)` in the items' order, from `jobs` threads (None: one a CPU) or from Dask.

    Only a few results are held at a time. With a `title`, a terminal shows a progress bar.
    """
    threads = min(jobs or available_cpus(), len(items))
    if scheduler is not None:
        results = _on_dask(work, items, scheduler)
        return tracked(results, title, total=len(items)) if title else results
    return _with_progress(work, items, threads, title) if title else _in_threads(work, items, threads)


def _with_progress(
    work: Callable[[Given], Result], items: Sequence[Given], threads: int, title: str
) -> Iterator[Result]:
    whole = Task(title, parts=len(items))

    def part(item: Given) -> Result:
        with Task(within=whole):
            return work(item)

    try:
        for number, result in enumerate(_in_threads(part, items, threads), 1):
            if number == len(items):  # the caller may never ask for more
                whole.finish()
            yield result
    finally:
        whole.finish()


def _on_dask(work: Callable[[Given], Result], items: Sequence[Given], address: str) -> Iterator[Result]:
    from hmmkit.scheduler import connected

    with connected(address) as scheduler:
        placed = scheduler.place(work)
        yield from scheduler.ordered_map(lambda item, work: work(item), items, placed)


def _in_threads(work: Callable[[Given], Result], items: Sequence[Given], threads: int) -> Iterator[Result]:
    """Unlike `Executor.map` before Python 3.14, it does not run ahead and hold all the results."""
    if threads <= 1:
        yield from map(work, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
