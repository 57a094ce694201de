"""The commands that show a study, and those that help to write one."""

import contextlib
import json
from pathlib import Path
from typing import Any

import click
from click import shell_completion

from uqdist.cli import remote
from uqdist.cli.options import PATH, load, takes_server, takes_study
from uqdist.cli.process import Stopped


@click.command()
@takes_study
@click.option("--to", "target", type=PATH, metavar="FILE", help="By default, the study's name with .html.")
@takes_server
def report(target: Path | None, server: str | None, **where: Any) -> None:
    """Write one HTML file to hand to a reviewer. With --server, STUDY is an id.

    \b
    Example:
      uqdist report study.toml --to bracket.html
    """
    from uqdist.text import near

    if client := remote.client_for_id(server, study := where["study"]):
        written = client.report(str(study), target or f"{study}.html")
    else:
        written = load(**where).report(target)
    click.echo(f"The report is {near(written.absolute())}")


@click.command()
@takes_study
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="By default, a free one.")
def watch(port: int, **where: Any) -> None:
    """Serve the report as a live page, on this machine only.

    \b
    Example:
      uqdist watch study.toml --port 8800
    """
    from uqdist.study.viewing import live_page

    with live_page(load(**where), port) as page:
        click.echo(page.address)
        tunnel = f"ssh -L {page.server_port}:127.0.0.1:{page.server_port} HOST"
        click.echo(
            f"Open that address. From another machine, first: {tunnel}\nCtrl-C ends this, not the study.",
            err=True,
        )
        with contextlib.suppress(Stopped):  # there is nothing to resume
            page.serve_forever()


@click.command()
def schema() -> None:
    """Print a JSON Schema of the study file, for editors.

    \b
    Example:
      uqdist schema > study.schema.json
    """
    from uqdist.study.schema import study_schema

    click.echo(json.dumps(study_schema(), indent=1))


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script that completes uqdist in a shell.

    \b
    Example:
      eval "$(uqdist completion bash)"
    """
    script = shell_completion.get_completion_class(shell)
    assert script is not None
    click.echo(script(context.find_root().command, {}, "uqdist", "_UQDIST_COMPLETE").source())


COMMANDS = [report, watch, schema, completion]
