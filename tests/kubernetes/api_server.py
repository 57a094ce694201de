"""A stand-in for the API server. It holds each caller to its Role in deploy/kubernetes/access.yaml."""

import asyncio
import contextlib
import functools
import json
import re
import socket
import threading
from pathlib import Path

import yaml
from aiohttp import web

DEPLOY = Path(__file__).parents[2] / "deploy/kubernetes"
ACCESS = list(yaml.safe_load_all((DEPLOY / "access.yaml").read_text()))


def _failure(status, message, **details):
    body = {"kind": "Status", "message": message, "code": status, "details": details}
    return web.json_response(body, status=status)


def _matches(manifest, query):
    def pairs(selector):
        return [pair.split("=") for pair in query.get(selector, "").split(",") if pair]

    labels = manifest["metadata"].get("labels", {})
    return all(labels.get(key) == value for key, value in pairs("labelSelector")) and all(
        functools.reduce(dict.get, path.split("."), manifest) == value
        for path, value in pairs("fieldSelector")
    )


class ApiServer:
    """`outage` is an HTTP status for every request, or "silence" to close each connection unanswered."""

    def __init__(self):
        self.roles = {each["metadata"]["name"]: each["rules"] for each in ACCESS if each["kind"] == "Role"}
        self.outage, self.turned_away, self.plane = None, 0, None
        self._socket = socket.create_server(("127.0.0.1", 0))

    def configuration(self, role):
        return json.dumps({
            "clusters": [{"name": "a", "cluster": {"server": f"http://127.0.0.1:{self._socket.getsockname()[1]}"}}],
            "users": [{"name": "a", "user": {"token": role}}],
            "contexts": [{"name": "a", "context": {"cluster": "a", "user": "a"}}],
            "current-context": "a",
        })  # fmt: skip

    @contextlib.contextmanager
    def serving(self, plane):
        self.plane, stop = plane, threading.Event()

        async def serve():
            application = web.Application(client_max_size=3 * 2**20)
            application.router.add_route("*", "/{path:.*}", self._handle)
            await (runner := web.AppRunner(application, shutdown_timeout=0.1)).setup()
            await web.SockSite(runner, self._socket).start()
            try:
                while not stop.is_set():
                    await plane.step()
                    await asyncio.sleep(0.05)
            finally:
                await runner.cleanup()

        (thread := threading.Thread(target=asyncio.run, args=[serve()], daemon=True)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    async def _handle(self, request):
        if outage := self.outage:
            self.turned_away += 1
            if outage == "silence":
                request.transport.abort()
            return _failure(503 if outage == "silence" or request.path == "/readyz/" else outage, "starting")
        if request.path.startswith(("/version", "/readyz")):
            return web.json_response({"major": "1", "minor": "32", "gitVersion": "v1.32.0"})
        path = r"/(?:api|apis/([\w.]+))/v1/namespaces/uqdist/(\w+)/?([\w-]*)/?(\w*)"
        if not (found := re.fullmatch(path, request.path)):
            return _failure(404, "the server could not find the requested resource")
        group, resource, name, part = found.groups(default="")
        verb = {"POST": "create", "GET": "get" if name else "list"}.get(
            request.method, request.method.lower()
        )
        asked = f"{resource}/{part}".rstrip("/")
        rules = self.roles[request.headers["Authorization"].removeprefix("Bearer ")]
        if not any(group in x["apiGroups"] and asked in x["resources"] and verb in x["verbs"] for x in rules):
            return _failure(403, f"{asked} is forbidden: cannot {verb}")
        if verb == "list":
            items = [each for each in self.plane.all(resource) if _matches(each, request.query)]
            return web.json_response({"items": items, "metadata": {}})
        if verb == "create":
            manifest = await request.json()
            if (resource, manifest["metadata"]["name"]) in self.plane.objects:
                return _failure(409, "already exists")
            self.plane.add(resource, manifest)
            return web.json_response(manifest, status=201)
        if (manifest := self.plane.objects.get((resource, name))) is None:
            return _failure(404, f'{resource} "{name}" not found', name=name)
        if part:
            return await self._connect(request, manifest, part)
        if verb == "delete":
            self.plane.delete(resource, name)
        if verb == "patch":
            manifest["spec"] |= (await request.json())["spec"]
        return web.json_response(manifest)

    async def _connect(self, request, pod, part):
        node = self.plane.node
        if part == "log":
            return web.Response(
                text="\n".join(node.log(pod).splitlines()[-int(request.query["tailLines"]) :])
            )
        if pod["status"]["phase"] != "Running":
            return _failure(400, "the pod is not running")
        if part == "exec":
            return await node.execute(request, pod)
        return await node.forward(request, pod, int(request.query["ports"]))
