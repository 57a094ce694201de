"""`uqdist serve` as a process that a test or a benchmark starts, kills and starts again."""

import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

import uqdist as uq
from benchmarks.processes import Family

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Service:
    """It listens on a free port of loopback. `options` are those of `uqdist serve`."""

    def __init__(self, folder, *options, family=None, prefix=()):
        self.folder, self.data = Path(folder), Path(folder) / "data"
        self.options, self.family, self.prefix = options, family or Family(), prefix
        self.start()

    def start(self):
        command = [sys.executable, "-m", "uqdist", "serve", "--data", self.data, "--port=0", *self.options]
        with (self.folder / "serve.log").open("a") as log:
            pipes = {"stdout": subprocess.PIPE, "stderr": log, "text": True}
            self.process = subprocess.Popen([*self.prefix, *command], env=self.family.environment, **pipes)
        with self.process.stdout as lines:
            self.address = lines.readline().strip()
        assert self.address, self.log()
        self.token, self.read_token = (
            (self.data / name).read_text().strip() for name in ("token", "read-token")
        )
        self.client = uq.Client(self.address, self.token)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait()

    def log(self):
        return (self.folder / "serve.log").read_text()

    def request(self, method, path, content=None, *, token=None, headers=None):
        """Returns the status and the content. An empty `token` sends none."""
        token = self.token if token is None else token
        headers = {**({"Authorization": f"Bearer {token}"} if token else {}), **(headers or {})}
        request = urllib.request.Request(self.address + path, content, headers, method=method)
        try:
            with _DIRECT.open(request) as answer:
                return answer.status, answer.read()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read()

    def metrics(self):
        """By name, with the value of a label after a dot."""
        families = text_string_to_metric_families(self.request("GET", "/metrics")[1].decode())
        samples = [sample for family in families for sample in family.samples]
        return {
            ".".join([each.name.removeprefix("uqdist_"), *each.labels.values()]): each.value
            for each in samples
        }
