"""Connections to a pod through the API server: a forwarded port, and the output of a command.

Both are WebSockets in which the first byte of each message names its channel. kr8s 0.20 has both, but waits
without end for a pod that is gone.
"""

import asyncio
import contextlib
import json
from collections.abc import Iterator
from typing import IO, Any

from uqdist.execution.kubernetes.api import ANSWER_WITHIN, Api, wait_for
from uqdist.execution.kubernetes.manifests import Manifest
from uqdist.faults import SiteFault

# The channels of Kubernetes' protocols.
_DATA = 0
_STDOUT, _STDERR, _OUTCOME = 1, 2, 3
_BLOCK = 2**16  # bytes


def _open(api: Api, pod: Manifest, action: str, **parameters: object) -> Any:
    path = f"pods/{pod['metadata']['name']}/{action}"
    options: dict[str, Any] = {"subprotocols": ["v4.channel.k8s.io"], "params": parameters}
    # This limits the connecting. Once connected, the WebSocket's pings notice a server that is gone.
    options["timeout"] = ANSWER_WITHIN, None, ANSWER_WITHIN, ANSWER_WITHIN  # connect, read, write, pool
    return api.client.open_websocket(namespace=api.namespace, url=path, **options)


@contextlib.contextmanager
def forwarded(api: Api, pod: Manifest, port: int) -> Iterator[int]:
    """Give a loopback port that leads to the pod's. A connection that cannot be forwarded is closed."""
    relays: set[asyncio.Task[None]] = set()

    async def upload(reader: asyncio.StreamReader, socket: Any) -> None:
        while data := await reader.read(_BLOCK):
            await socket.send_bytes(bytes([_DATA]) + data)
        raise EOFError

    async def download(socket: Any, writer: asyncio.StreamWriter) -> None:
        for _ in range(2):  # The data channel and the error channel each begin with the port's number.
            await socket.receive_bytes()
        while (message := await socket.receive_bytes())[0] == _DATA:
            writer.write(message[1:])
            await writer.drain()
        raise EOFError

    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(Exception):
            async with _open(api, pod, "portforward", ports=port) as socket, asyncio.TaskGroup() as tasks:
                tasks.create_task(upload(reader, socket))
                tasks.create_task(download(socket, writer))

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        relays.add(task := asyncio.create_task(relay(reader, writer)))
        task.add_done_callback(relays.discard)

    async def stop() -> None:
        server.close()
        for task in relays:
            task.cancel()

    server = wait_for(asyncio.start_server(accept, "127.0.0.1", 0))
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        wait_for(stop())


def check_forwarding(api: Api, pod: Manifest, port: int) -> None:
    """Raise if the server refuses to forward, which a forwarded port could not tell."""

    async def connect() -> None:
        async with _open(api, pod, "portforward", ports=port):
            pass

    with api.explained(f"forward a port to the pod {pod['metadata']['name']}"):
        wait_for(connect())


def execute(api: Api, pod: Manifest, command: list[str], output: IO[bytes]) -> None:
    """Run a command in the pod, and write what it prints to `output`. Raise unless it ends with status 0."""
    errors = bytearray()

    async def receive() -> dict[str, Any]:
        options = {"container": pod["spec"]["containers"][0]["name"], "stdout": "true", "stderr": "true"}
        async with _open(api, pod, "exec", command=command, **options) as socket:
            while True:
                message = await socket.receive_bytes(timeout=ANSWER_WITHIN)
                if message[0] == _STDOUT:
                    output.write(message[1:])
                elif message[0] == _STDERR:
                    errors.extend(message[1:])
                elif message[0] == _OUTCOME and message[1:]:
                    return dict(json.loads(message[1:]))

    doing = f"copy from the pod {pod['metadata']['name']}"
    with api.explained(doing):
        outcome = wait_for(receive(), timeout=None)
    if outcome.get("status") != "Success":
        said = errors.decode(errors="replace").strip().splitlines() or [str(outcome.get("message"))]
        raise SiteFault(f"Kubernetes: cannot {doing}: {said[-1]}")
