"""Threads for the C engines. They last for one call, so a fork never inherits a pool."""

import os
import threading
from collections.abc import Callable, Sequence

_REPORT_SECONDS = 0.05


def thread_count(threads: int | None) -> int:
    """The number asked for, or else one for each processor that this process may use."""
    if threads is not None:
        return threads
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def describe(isa: str, threads: int) -> str:
    return f"{isa}, {threads} thread{'s' * (threads > 1)}"


def run_sliced(tasks: Sequence[Callable[[], bool]], report: Callable[[], None]) -> None:
    """Call each task, on a thread of its own, until it returns False.

    Each call is a short slice of work taken from a queue that the tasks share. The first task and
    `report` run on the caller's thread, which handles Ctrl-C between slices. An exception on any
    thread stops them all, and no task is still running when this returns.
    """
    failures: list[BaseException] = []

    def drain(task: Callable[[], bool]) -> None:
        try:
            while not failures and task():
                pass
        except BaseException as failure:
            failures.append(failure)

    helpers = []
    try:
        for task in tasks[1:]:
            helper = threading.Thread(target=drain, args=(task,), daemon=True)
            try:
                helper.start()
            except RuntimeError:
                break  # The system has no more threads; those that run empty the queue.
            helpers.append(helper)
        while not failures and tasks[0]():
            report()
        for helper in helpers:
            while helper.is_alive():
                helper.join(_REPORT_SECONDS)
                report()
    except BaseException as failure:
        failures.append(failure)
        for helper in helpers:
            helper.join()
        raise
    if failures:
        raise failures[0]
