"""The commands that only the service has. `remote.py` holds what the others do with `--server`."""

import contextlib
import json
import shlex
from pathlib import Path

import click

from uqdist.cli.options import PATH, takes_json, takes_server
from uqdist.cli.process import Stopped
from uqdist.errors import RunError, StudyError, at
from uqdist.service.limits import MOST_STUDIES

_EXTRA = ("fastapi", "uvicorn", "prometheus_client")
_LISTED = 30  # Studies that fit a terminal.


@click.command()
@click.option("--data", required=True, type=PATH, metavar="DIR", help="Its folder: queue, runs and tokens.")
@click.option("--port", default=8750, show_default=True, type=click.IntRange(0, 65535), metavar="N")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--cluster", type=PATH, metavar="FILE", help="The pool. By default, workers on this machine.")
@click.option(
    "--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change the pool, as in cluster.workers=8."
)
@click.option(
    "--max-studies",
    type=click.IntRange(1),
    default=MOST_STUDIES,
    show_default=True,
    help="The most that run at once.",
)
@click.option("--tls-cert", type=PATH, metavar="FILE", help="Serve HTTPS with this PEM certificate.")
@click.option("--tls-key", type=PATH, metavar="FILE", help="Its key, if that is in another file.")
@click.option("--no-tls", is_flag=True, help="Allow plain HTTP beyond loopback, on a network that you trust.")
def serve(
    data: Path,
    port: int,
    host: str,
    cluster: Path | None,
    changes: tuple[str, ...],
    max_studies: int,
    tls_cert: Path | None,
    tls_key: Path | None,
    no_tls: bool,
) -> None:
    """Run many studies on one pool of workers, as a service.

    Whoever has the token in DIR/token can run any program as this user.

    \b
    Example:
      uqdist serve --data ~/uqdist-data --cluster site.toml
    """
    from uqdist.execution.clusters import Cluster
    from uqdist.study.file import apply_changes, parse_changes, with_full_paths

    try:
        from uqdist.service import server
    except ModuleNotFoundError as error:
        if error.name not in _EXTRA:
            raise
        raise RunError("the service needs an extra: pip install 'uqdist[service]'") from None
    keys: dict[str, object] = {}
    apply_changes(keys, parse_changes(changes, cluster), Path.cwd())
    for key in keys.keys() - {"cluster"}:
        raise StudyError(f"the service has only the keys of its pool, as in cluster.{key}.", key)
    with at("cluster"):
        pool = with_full_paths(Cluster.of(keys["cluster"]), Path.cwd())

    def ready(address: str) -> None:
        click.echo(address)
        token = shlex.quote(str(data.absolute() / "token"))
        click.echo(
            f"To use it:\n  export UQDIST_SERVER={address} UQDIST_TOKEN=$(cat {token})\n"
            f"  uqdist submit study.toml\n"
            f"To see the queue, open {address}/?token=TOKEN with the token in {data / 'read-token'}.",
            err=True,
        )

    with contextlib.suppress(Stopped):
        server.serve(data, pool, server.Listening(host, port, tls_cert, tls_key, no_tls), max_studies, ready)
    click.echo("Stopped. The same command resumes the unfinished studies.", err=True)


@click.command("list")
@takes_server
@takes_json
@click.option("--all", "every", is_flag=True, help=f"Show all studies, and not only the last {_LISTED}.")
def list_(server: str | None, as_json: bool, every: bool) -> None:
    """List the studies of a service. With --json, it lists all.

    \b
    Example:
      uqdist list --server http://127.0.0.1:8750
    """
    from uqdist.service.client import Client

    studies = Client(server).studies(None if every or as_json else _LISTED + 1)
    if as_json:
        return click.echo(json.dumps({"studies": studies}))
    if not studies:
        return click.echo("There is no study yet.")
    shown = studies if every else studies[:_LISTED]
    rows: list[tuple[str, ...]] = [("ID", "NAME", "STATUS", "RUNS", "ANSWER")]
    for each in shown:
        name = " ".join([each["name"], *each["changes"]])
        answer = (each["error"] or each["summary"]).partition("\n")[0]
        texts = each["id"], _cut(name, 50), each["status"], f"{each['runs']['finished']:,}", _cut(answer, 70)
        rows.append(tuple("".join(c if c.isprintable() else " " for c in text) for text in texts))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    if len(shown) < len(studies):
        click.echo("There are earlier ones; --all shows them.", err=True)
    return None


def _cut(text: str, most: int) -> str:
    """Mark the cut, since part of a number would be read as another number."""
    return text if len(text) <= most else f"{text[: most - 3]}..."


COMMANDS = [serve, list_]
