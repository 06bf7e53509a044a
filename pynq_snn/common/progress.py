"""Progress bars for long calls: in a Jupyter notebook, and on the command line's terminal.

Only the outermost call has a bar. It appears after a moment, and goes when the call ends. A thread
draws it, so its clock also runs through work that reports nothing, such as a compiler's.
"""

import contextvars
import functools
import html
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, TypeVar, cast

from pynq_snn import errors

Progress = Callable[[int], object]
Function = TypeVar("Function", bound=Callable[..., Any])

_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.25
_COUNTED = "{desc}: {n:,}{unit} [{elapsed}, {rate_noinv_fmt}]"
_OF_TOTAL = "{desc}: {n:,} of {total:,}{unit} [{elapsed}, {remaining} left, {rate_noinv_fmt}]"


@dataclass
class _Task:
    name: str
    total: int | None
    unit: str
    done: int = 0
    start: float = field(default_factory=monotonic)

    def advance(self, count: int) -> None:
        self.done += count

    def __str__(self) -> str:
        from tqdm import tqdm

        seconds = monotonic() - self.start
        if not self.done:
            return f"{self.name} [{tqdm.format_interval(seconds)}]"
        layout = _OF_TOTAL if self.total else _COUNTED
        style = {"prefix": self.name, "unit": f" {self.unit}", "bar_format": layout}
        return tqdm.format_meter(self.done, self.total, seconds, **style)


# The main thread's open tasks, outermost first.
_tasks: list[_Task] = []


@contextmanager
def progress_bar(
    name: str, total: int | None = None, unit: str = "samples", *, instead: Any = None
) -> Iterator[Progress | None]:
    """Yield a function that advances the bar, or None where there is no bar to advance.

    A caller's own function, `instead`, is yielded as it is, and then nothing within shows a bar.
    A `total` of 1 has no progress to show. As a decorator, this shows the name and a clock.
    """
    screen = _screen() if total != 1 else None
    if screen is None:
        yield instead
        return
    task, has_bar = _Task(name, total, unit), not _tasks and instead is None
    _tasks.append(task)
    try:
        if has_bar:
            with _drawing(screen(), task):
                yield task.advance
        else:
            yield instead
    finally:
        _tasks.pop()


def counts_samples(name: str) -> Callable[[Function], Function]:
    """Give a function a bar as its `progress`, unless its caller gives something else."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def with_bar(*arguments: Any, progress: Any = None, **keywords: Any) -> Any:
            with progress_bar(name, instead=progress) as advance:
                return function(*arguments, progress=advance, **keywords)

        return cast(Function, with_bar)

    return decorate


class _Terminal:
    _width = 0

    def draw(self, text: str, fraction: float | None) -> None:
        # A board's serial console has no size.
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        percent = "" if fraction is None else f"{fraction:4.0%} "
        self._write(f"{percent}{text}"[: columns - 1])

    def wipe(self) -> None:
        if self._width:
            self._write("")

    def _write(self, line: str) -> None:
        # The cursor goes back to the margin, where a warning can start.
        print(f"\r{line:{self._width}}", end="\r", file=sys.stderr, flush=True)
        self._width = len(line)


class _Notebook:
    """Plain HTML in an output that is updated, which needs no widgets."""

    _output: Any = None

    def draw(self, text: str, fraction: float | None) -> None:
        from IPython.display import display

        # It starts empty, so that nothing stays where outputs cannot be updated, as in a console.
        self._output = self._output or display({"text/html": ""}, raw=True, display_id=True)
        value = "" if fraction is None else f' value="{fraction:.3f}"'
        bar = f'<progress{value} style="vertical-align:middle"></progress> {html.escape(text)}'
        self._output.update({"text/html": bar}, raw=True)

    def wipe(self) -> None:
        if self._output:
            self._output.update({"text/html": ""}, raw=True)


def _screen() -> type[_Terminal | _Notebook] | None:
    """Where somebody would see a bar. A worker's thread or process has none."""
    screen: type[_Terminal | _Notebook]
    if errors.is_on_command_line() and sys.stderr.isatty():
        screen = _Terminal
    elif (ipython := sys.modules.get("IPython")) and hasattr(ipython.get_ipython(), "kernel"):
        screen = _Notebook
    else:
        return None
    processes = sys.modules.get("multiprocessing")
    is_worker = threading.current_thread() is not threading.main_thread() or (
        processes and processes.parent_process()
    )
    return None if is_worker or os.environ.get("PYNQ_SNN_PROGRESS") == "0" else screen


@contextmanager
def _drawing(screen: _Terminal | _Notebook, task: _Task) -> Iterator[None]:
    finished = threading.Event()

    def draw() -> None:
        # The work goes on if its terminal has gone.
        with suppress(OSError):
            seconds = _QUIET_SECONDS
            while not finished.wait(seconds):
                slow = [inner for inner in _tasks[1:] if monotonic() - inner.start > _QUIET_SECONDS]
                fraction = task.done / task.total if task.total and task.done else None
                screen.draw(f"{task} {slow[-1].name}" if slow else str(task), fraction)
                seconds = _REDRAW_SECONDS
            screen.wipe()

    # The context tells a kernel which cell the output belongs to.
    painter = threading.Thread(target=contextvars.copy_context().run, args=(draw,), daemon=True)
    try:
        with suppress(RuntimeError):  # the system has no more threads
            painter.start()
        yield
    finally:
        finished.set()
        if painter.is_alive():
            painter.join(timeout=10)
