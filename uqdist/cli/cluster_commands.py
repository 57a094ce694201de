"""The commands for batch systems, Kubernetes and clusters of one's own."""

import json
import math
import os
import socket
import sys
from pathlib import Path
from typing import Any

import click

from uqdist.cli import remote
from uqdist.cli.options import PATH, load, takes_changed_model, takes_json, takes_server, takes_study
from uqdist.cli.process import stdout_to_stderr

_takes_keys = click.option(
    "--keys", required=True, type=PATH, metavar="DIR", help="The folder of the TLS keys."
)


@click.command()
@takes_study
@takes_changed_model
@click.option("--dry-run", is_flag=True, help="Print what would be sent, and send nothing.")
@takes_server
@takes_json
@click.option("--name", help="With --server: the study's name in the queue.")
@click.option(
    "--priority", default=0, help="With --server: a study with a higher one gets free workers first."
)
def submit(
    dry_run: bool,
    same_model: bool,
    new_model: bool,
    server: str | None,
    as_json: bool,
    name: str | None,
    priority: int,
    **where: Any,
) -> None:
    """Hand a study to a service, or its driver to a batch system or Kubernetes.

    \b
    Example:
      uqdist submit study.toml --cluster site.toml
      uqdist submit study.toml --server http://127.0.0.1:8750
    """
    if client := remote.client_for_new_study(server, "as_json", "name", "priority"):
        study = remote.submit(client, where["study"], where["changes"], name=name, priority=priority)
        click.echo(json.dumps({"id": study}) if as_json else study)
        if not as_json:
            click.echo(f"It is in the queue. Next: uqdist status {study} --server {client.server}", err=True)
        return
    from uqdist.study import submitting

    options = [f"--set={change}" for change in where["changes"]]
    options += [f"--cluster={where['cluster'].absolute()}"] if where["cluster"] else []
    with stdout_to_stderr():
        message = submitting.submit(
            load(**where), options, dry_run=dry_run, same_model=same_model, new_model=new_model
        )
    click.echo(message)


@click.command()
@takes_study
@takes_server
def cancel(server: str | None, **where: Any) -> None:
    """Stop a study's driver and workers. It can be resumed. With --server, STUDY is an id.

    \b
    Example:
      uqdist cancel study.toml --cluster site.toml
    """
    if client := remote.client_for_id(server, where["study"]):
        status = client.cancel(str(where["study"]))["status"]
        stopped = "Cancelled. The finished runs are stored, and `uqdist retry` resumes it."
        click.echo(stopped if status == "cancelled" else f"Nothing was running. The status is {status}.")
        return
    from uqdist.study import submitting

    click.echo(submitting.cancel(load(**where)))


@click.command()
@_takes_keys
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", default=8786, show_default=True, type=click.IntRange(0, 65535))
def scheduler(keys: Path, host: str, port: int) -> None:
    """Start a scheduler for a cluster of kind "existing".

    If DIR holds no keys, it makes them, and removes them when it stops.

    \b
    Example:
      uqdist scheduler --keys ~/keys --host 0.0.0.0
    """
    from uqdist.execution.scheduler import serve

    serve(keys, host, port)


@click.command()
@click.argument("address")
@_takes_keys
@click.option("--name", help="Its name in the store.  [default: the host's, with a suffix]")
@click.option(
    "--interface",
    multiple=True,
    help="The network interface, such as ib0. Of several, the first that exists.",
)
@click.option("--count", type=click.IntRange(1), default=1, show_default=True, help="The number of workers.")
@click.option("--deadline", type=float, default=math.inf, help="Unix time by which its last run must end.")
def worker(
    address: str, keys: Path, name: str | None, interface: tuple[str, ...], count: int, deadline: float
) -> None:
    """Start a worker for the scheduler at ADDRESS.

    \b
    Example:
      uqdist worker tls://head-node:8786 --keys ~/keys
    """
    name = name or f"{socket.gethostname()}-{os.urandom(3).hex()}"
    if count > 1:
        from uqdist.execution.worker_processes import run_workers

        options = [f"--keys={keys}", f"--deadline={deadline}", *(f"--interface={each}" for each in interface)]
        sys.exit(run_workers([address, *options], name, count))
    from uqdist.execution.keys import read_keys
    from uqdist.execution.worker import serve

    serve(address, read_keys(keys, timeout=60), deadline=deadline, name=name, interfaces=interface)


COMMANDS = [submit, cancel, scheduler, worker]
