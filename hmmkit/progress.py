"""One progress bar on a terminal, for work that nests: stages, their passes, and each pass's batches.

A task that starts inside another is a share of it. The bar shows the outermost task, under the first title.
tqdm only draws it: its own nested bars do not add up to one estimate, and stand still between updates.
"""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import Any, Self, TypeVar

Item = TypeVar("Item")

_DELAY, _INTERVAL = 0.5, 0.2  # seconds before the first bar, and between two drawings
_LEAST_SECONDS, _LEAST_FRACTION = 1.0, 0.02  # before which the time left would be a guess
_STEPS = 200

_lock = threading.RLock()
_innermost = threading.local()


class Task:
    """Work of which a fraction is done. In a `with` block, it holds the tasks that this thread starts.

    It consists of so many equal `parts`, and is `weight` parts of the task that holds it.
    """

    def __init__(
        self, title: str = "", *, weight: float = 1, parts: float = 1, within: "Task | None" = None
    ) -> None:
        self.title, self.parts, self.started = title, parts, time.monotonic()
        self._done, self._finished, self._running = 0.0, False, list[Task]()
        with _lock:
            self._holder = within or _current()
            self._share = weight / max(1, weight, self._holder.parts) if self._holder else 1.0
            (self._holder._running if self._holder else _bar.tasks).append(self)
            if self._holder is None:
                _bar.start()

    def __enter__(self) -> Self:
        self._outer, _innermost.task = _current(), self
        return self

    def __exit__(self, *error: object) -> None:
        self.finish()

    def reach(self, fraction: float) -> None:
        self._done = max(self._done, fraction)

    def finish(self) -> None:
        with _lock:
            if self._finished:
                return
            self._finished = True
            for task in self._running[:]:
                task.finish()
            if self._holder is None:
                _bar.tasks.remove(self)
                _bar.erase()
            else:
                self._holder._running.remove(self)
                self._holder._done += self._share

    @property
    def fraction(self) -> float:
        return min(1.0, self._done + sum(task._share * task.fraction for task in self._running))

    @property
    def first_title(self) -> str:
        return self.title or next(filter(None, (task.first_title for task in self._running)), "")


def tracked(items: Iterable[Item], title: str = "", *, total: int = 0, weight: float = 1) -> Iterator[Item]:
    """The items of a loop that is one task. `total` is their number, if they have no length."""
    with Task(title, weight=weight, parts=len(items) if isinstance(items, Sized) else total):
        for item in items:
            with Task():
                yield item


def with_bar(items: Sequence[Item], title: str) -> Iterator[Item]:
    """The same for many small items. Inside another task, their time is taken to be negligible."""
    step, rest = max(1, len(items) // _STEPS), iter(items)
    starts = tracked(range(0, len(items), step), title, weight=0)
    return chain.from_iterable(islice(rest, step) for _ in starts)


def enable(shown: bool) -> None:
    """Allow or forbid the bar. It never appears unless standard error is a terminal."""
    _bar.enabled = shown


def finish_all() -> None:
    """Take the bar down, as an error may leave a task unfinished."""
    with _lock:
        for task in _bar.tasks[:]:
            task.finish()


@contextmanager
def bar_erased() -> Iterator[None]:
    """Within it, lines can be printed."""
    with _lock:
        _bar.erase()
        yield


def time_left(seconds: float, fraction: float) -> str:
    """At the pace of the `seconds` that this fraction took."""
    if seconds < _LEAST_SECONDS or fraction < _LEAST_FRACTION:
        return "estimating the time"
    left = seconds * (1 - fraction) / fraction
    size, unit = (1, "s") if left < 100 else (60, "min") if left < 3 * 3600 else (3600, "h")
    return f"about {max(1, round(left / size))} {unit} left"


def _current() -> Task | None:
    task = getattr(_innermost, "task", None)
    while task is not None and task._finished:
        task = task._outer
    return task


class _Bar:
    """Drawn by a thread of its own, so that it moves while a kernel runs."""

    def __init__(self) -> None:
        self.enabled, self.tasks = True, list[Task]()
        self._thread: threading.Thread | None = None
        self._meter: Any = None

    def start(self) -> None:
        if self._thread is None and self._wanted():
            self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
            self._thread.start()

    def erase(self) -> None:
        if self._meter is not None:
            self._meter.close()
            self._meter = None

    def _wanted(self) -> bool:
        return self.enabled and sys.stderr is not None and sys.stderr.isatty()

    def _keep_drawing(self) -> None:
        time.sleep(_DELAY)
        while True:
            with _lock:
                if not (self.tasks and self._wanted()):
                    self._thread = None
                    return
                if task := next((task for task in self.tasks if task.first_title), None):
                    self._draw(task)
            time.sleep(_INTERVAL)

    def _draw(self, task: Task) -> None:
        title, fraction = task.first_title, task.fraction
        left = time_left(time.monotonic() - task.started, fraction)
        layout = f"{title}: {int(100 * fraction):3}%|{{bar}}| {left}"
        if self._meter is None:
            self._meter = _meter_class()(
                total=1, initial=fraction, bar_format=layout, leave=False, dynamic_ncols=True
            )
        else:
            self._meter.n, self._meter.bar_format = fraction, layout
            self._meter.refresh()


@cache
def _meter_class() -> Any:
    """tqdm, without its own thread and its lock between processes. A short command never imports it."""
    from tqdm import tqdm

    class Meter(tqdm):
        monitor_interval = 0

    Meter.set_lock(threading.RLock())
    return Meter


_bar = _Bar()
