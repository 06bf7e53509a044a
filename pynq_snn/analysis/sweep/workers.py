"""Worker processes that end with their parent, however it ends.

`ProcessPoolExecutor` cannot stop a running task, and before Python 3.11 may hang if one is killed.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any


class WorkerPool(ThreadPoolExecutor):
    """Each thread hands its tasks to a process of its own. Leaving the context kills them all."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._own = threading.local()
        self._processes: list[multiprocessing.process.BaseProcess] = []
        self._starting = threading.Lock()
        self._is_open = True

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._call, (function, args, keywords))

    def __exit__(self, *exception: object) -> None:
        with self._starting:
            self._is_open = False
        for process in self._processes:
            process.kill()
        self.shutdown(cancel_futures=True)
        for process in self._processes:
            process.join()

    def _call(self, task: object) -> Any:
        try:
            if not hasattr(self._own, "pipe"):
                self._own.pipe = self._start_process()
            self._own.pipe.send(task)
            result, error = self._own.pipe.recv()
        except (EOFError, OSError) as lost:
            raise BrokenExecutor("its process ended, perhaps for lack of memory") from lost
        if error:
            raise error
        return result

    def _start_process(self) -> Any:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        with self._starting, theirs:
            if self._is_open:
                process = context.Process(target=_serve, args=(theirs,))
                process.start()
                self._processes.append(process)
        return ours


def _serve(pipe: Any) -> None:
    # Ctrl-C reaches every process of the terminal, and the parent answers for all.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            function, args, keywords = pipe.recv()
            try:
                pipe.send((function(*args, **keywords), None))
            except Exception as error:
                pipe.send((None, error))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
