"""Finding the processes that descend from a command of ours, by a tag in their environment."""

import os
import time
import uuid

import psutil

_VARIABLE = "UQDIST_TEST_TAG"


class Family:
    def __init__(self):
        self.tag = uuid.uuid4().hex
        self.environment = {**os.environ, _VARIABLE: self.tag}

    def members(self, containing=""):
        found = []
        for process in psutil.process_iter():
            try:
                if process.environ().get(_VARIABLE) == self.tag and containing in " ".join(process.cmdline()):
                    found.append(process)
            except psutil.Error:
                continue
        return found

    def workers(self):
        return [
            each
            for each in self.members("uqdist.execution.worker")
            if "watcher.py" not in " ".join(each.cmdline())
        ]

    def survivors(self, patience=20):
        deadline = time.monotonic() + patience
        while (left := self.members()) and time.monotonic() < deadline:
            time.sleep(0.1)
        return left
