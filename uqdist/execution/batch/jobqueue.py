"""Imports dask-jobqueue without its side effect.

Its import sets a handler for SIGINT. That fails outside the main thread, and inside it Ctrl-C would end an
unfinished study with the exit status 0.
"""

import importlib
import signal
import threading
from types import ModuleType
from typing import Any
from unittest import mock

_importing = threading.Lock()


def import_jobqueue(module: str) -> ModuleType:
    with _importing:
        set_handler, importer = signal.signal, threading.current_thread()

        def only_for_other_threads(*arguments: Any) -> Any:
            return None if threading.current_thread() is importer else set_handler(*arguments)

        with mock.patch.object(signal, "signal", only_for_other_threads):
            return importlib.import_module(f"dask_jobqueue.{module}")
