"""A stand-in for a node: it runs the containers of pods as local processes, on loopback addresses."""

import asyncio
import base64
import contextlib
import hashlib
import json
import re
import subprocess
import sys
from pathlib import Path

from aiohttp import web

# Gives the name of each service an address, and takes torch out of an image that is named for workers.
_SITE = """
import os, socket, sys

if "worker" in os.environ["POD_IMAGE"]:
    sys.modules.update(torch=None, gpytorch=None)

def getaddrinfo(host, *arguments, _real=socket.getaddrinfo, **keywords):
    name = host.decode() if isinstance(host, bytes) else str(host)
    if name.endswith(".svc"):
        with open(os.path.join(os.path.dirname(__file__), name.partition(".")[0])) as file:
            host = file.read()
    return _real(host, *arguments, **keywords)

socket.getaddrinfo = getaddrinfo
"""


class Node:
    """`find(resource, name)` returns an object of the API, or None."""

    def __init__(self, folder, environment, find):
        self.folder, self.environment, self._find = folder, environment, find
        self.processes = {}  # for each pod's uid, one for each container
        (folder / "site").mkdir(parents=True, exist_ok=True)
        (folder / "site/sitecustomize.py").write_text(_SITE)

    def address(self, pod):
        """The pods of a Dask cluster share an address, which no other test has."""
        name = pod["metadata"].get("labels", {}).get("dask.org/cluster-name", "")
        first, second, third = hashlib.sha256(f"{self.folder}{name}".encode()).digest()[:3]
        address = f"127.{1 + first % 250}.{second}.{1 + third % 250}"
        if not (entry := self.folder / "site" / f"{name}-scheduler").exists():
            entry.write_text(address)
        return address

    def volume(self, claim):
        return self.folder / "volumes" / claim

    def _root(self, pod):
        return self.folder / pod["metadata"]["uid"]

    def _mount(self, pod, volume):
        target = self._root(pod) / volume["name"]
        if claim := volume.get("persistentVolumeClaim"):
            self.volume(claim["claimName"]).mkdir(parents=True, exist_ok=True)
            target.symlink_to(self.volume(claim["claimName"]))
            return
        (target / "..data").mkdir(parents=True)
        files = {}
        if secret := volume.get("secret"):
            found = self._find("secrets", secret["secretName"])
            files = {name: (data, 0o440) for name, data in found["data"].items()}
        if config := volume.get("configMap"):
            data = self._find("configmaps", config["name"])["binaryData"]
            files = {item["path"]: (data[item["key"]], item["mode"]) for item in config["items"]}
        for name, (content, mode) in files.items():  # The kubelet links to them in the same way.
            (path := target / "..data" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(base64.b64decode(content))
            path.chmod(mode)
            if not (link := target / Path(name).parts[0]).exists():
                link.symlink_to(Path("..data", link.name))

    def can_mount(self, pod):
        secrets = [each["secret"]["secretName"] for each in pod["spec"]["volumes"] if "secret" in each]
        maps = [each["configMap"]["name"] for each in pod["spec"]["volumes"] if "configMap" in each]
        return all(
            [*(self._find("secrets", x) for x in secrets), *(self._find("configmaps", x) for x in maps)]
        )

    def _command(self, pod, words):
        program = {"uqdist": [sys.executable, "-m", "uqdist"], "python3": [sys.executable]}[words[0]]
        words = [self.address(pod) if word == "0.0.0.0" else word for word in words[1:]]
        place = r'(?<![^"])/(?=(keys|study|data)(/|$))'
        return [*program, *(re.sub(place, f"{self._root(pod)}/", word) for word in words)]

    def start(self, pod):
        root = self._root(pod)
        root.mkdir()
        for volume in pod["spec"]["volumes"]:
            self._mount(pod, volume)
        paths = [str(self.folder / "site"), *filter(None, [self.environment.get("PYTHONPATH")])]
        self.processes[pod["metadata"]["uid"]] = processes = []
        for container in pod["spec"]["containers"]:
            environment = {
                each["name"]: pod["metadata"][each["valueFrom"]["fieldRef"]["fieldPath"].split(".")[1]]
                if "valueFrom" in each
                else each["value"]
                for each in container["env"]
            }
            environment |= {"HOME": str(root / "tmp"), "TMPDIR": str(root / "tmp")}
            environment |= {"POD_IMAGE": container["image"], "PYTHONPATH": ":".join(paths)}
            words = [word.replace("$$", "$") for word in [*container["command"], *container["args"]]]
            with (root / f"{container['name']}.log").open("w") as log:
                options = {"env": self.environment | environment, "cwd": root, "stdout": log, "stderr": log}
                processes.append(subprocess.Popen(self._command(pod, words), **options))

    def log(self, pod):
        path = self._root(pod) / f"{pod['spec']['containers'][0]['name']}.log"
        return path.read_text() if path.exists() else ""

    def signal(self, pod, number):
        for process in self.processes.get(pod["metadata"]["uid"], ()):
            process.send_signal(number)

    async def status(self, pod):
        """The status of a pod that was started."""
        code = self.processes[pod["metadata"]["uid"]][0].poll()
        container = pod["spec"]["containers"][0]
        is_ready = code is None
        was_ready = {"type": "Ready", "status": "True"}.items() <= next(
            iter(pod.get("status", {}).get("conditions", [])), {}
        ).items()
        if is_ready and "startupProbe" in container and not was_ready:
            try:
                ports = {each["name"]: each["containerPort"] for each in container["ports"]}
                port = ports[container["startupProbe"]["tcpSocket"]["port"]]
                (await asyncio.open_connection(self.address(pod), port))[1].close()
            except OSError:
                is_ready = False
        ended = {
            "exitCode": code and (code if code > 0 else 128 - code),
            "reason": "Error" if code else "Completed",
        }
        state = {"running": {}} if code is None else {"terminated": ended}
        return {
            "phase": "Running" if code is None else "Failed" if code else "Succeeded",
            "conditions": [{"type": "Ready", "status": str(is_ready)}],
            "containerStatuses": [{"name": container["name"], "state": state}],
        }

    async def execute(self, request, pod):
        socket = web.WebSocketResponse(protocols=["v4.channel.k8s.io"])
        await socket.prepare(request)
        await socket.send_bytes(b"\x01")
        command = self._command(pod, request.query.getall("command"))
        done = await asyncio.to_thread(subprocess.run, command, capture_output=True)
        for channel, data in ((b"\x01", done.stdout), (b"\x02", done.stderr)):
            for start in range(0, len(data), 32_768):
                await socket.send_bytes(channel + data[start : start + 32_768])
        outcome = (
            {"status": "Failure", "message": "non-zero exit"} if done.returncode else {"status": "Success"}
        )
        await socket.send_bytes(b"\x03" + json.dumps(outcome).encode())
        await socket.close()
        return socket

    async def forward(self, request, pod, port):
        socket = web.WebSocketResponse(protocols=["v4.channel.k8s.io"])
        await socket.prepare(request)

        async def download():
            with contextlib.suppress(OSError):
                while data := await reader.read(32_768):
                    await socket.send_bytes(b"\x00" + data)
            await socket.close()

        with contextlib.suppress(OSError):
            for channel in (b"\x00", b"\x01"):
                await socket.send_bytes(channel + port.to_bytes(2, "little"))
            reader, writer = await asyncio.open_connection(self.address(pod), port)
            downloading = asyncio.create_task(download())
            with contextlib.closing(writer):
                async for message in socket:
                    writer.write(message.data[1:])
            await downloading
        await socket.close()
        return socket
