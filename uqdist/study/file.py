"""From a TOML file, and `--set` changes, to the keys of a `Study`."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from uqdist.errors import StudyError, at, suggest
from uqdist.execution.clusters import Cluster
from uqdist.settings import as_table, as_toml
from uqdist.text import decode, near, read_bytes

# This refuses a large file that was named as a study by mistake. Chosen by judgement.
MAX_MB = 4
_TOO_DEEP = re.compile(r"""(?:\.[\w"' -]{1,64}){32}""")


def find_study_file(path: Path) -> Path:
    """`path` may also be a folder that holds `study.toml`, or only one TOML file."""
    if (path / "study.toml").is_file():
        path /= "study.toml"
    elif path.is_dir() and len(inside := list(path.glob("*.toml"))) == 1:
        path = inside[0]
    if not path.is_file():
        hint = suggest(path.name, [each.name for each in path.parent.glob("*.toml")])
        raise StudyError(f"there is no study file {path}. {hint}".strip())
    return path


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, limit_mb=MAX_MB)).replace("\u00a0", " ")
    try:
        if _TOO_DEEP.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise StudyError("its keys or brackets are nested too deeply.") from None
    except ValueError as error:
        raise StudyError(_explain(str(error), text)) from None


def _explain(error: str, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", error)
    if place is None:
        return f"this is not valid TOML: {error}."
    line = text.split("\n")[int(place[1]) - 1].strip()
    hints = {
        r"[“”‘’„]": "Use straight quotes.",
        r"=\s*[-+]?\d+,\d": "Write decimals with a point.",
        r'"[^"]*\\[^"]*"': "Put a path or regex with backslashes in 'single quotes'.",
        r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on each side.",
        r"=\s*(True|False)\b": "Write true and false in lower case.",
        r"=\s*(?!true|false|inf|nan)[A-Za-z]": "Put text in quotes.",
        r"\{[^}]*$": "A { table } must stay on one line.",
    }
    hint = next((advice for pattern, advice in hints.items() if re.search(pattern, line[:500])), "")
    cause = error.replace(place[0], "").replace("Cannot overwrite a value", "This key is given twice")
    return f"line {place[1]}: {cause}. {hint}".strip() + f"\n    {line[:200]}"


def parse_change(change: str) -> tuple[str, Any]:
    """`KEY=VALUE`, with a TOML value or else plain text."""
    key, equals, text = change.partition("=")
    if not equals or not all(key.strip().split(".")):
        raise StudyError(f'--set takes KEY=VALUE, as in analysis.batch=8; got "{change}".')
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()


def parse_changes(changes: Iterable[str], cluster: Path | None = None) -> dict[str, Any]:
    """What `--set` and `--cluster` change, by key."""
    site = {"cluster": str(cluster.absolute())} if cluster else {}
    return {**site, **dict(map(parse_change, changes))}


def as_change(key: str, value: Any) -> str:
    """The reverse of `parse_change`, cut to fit a report."""
    return f"{key}={as_toml(value)}"[:2000]


def read_site(path: Path) -> dict[str, Any]:
    """A site's cluster settings: the keys of `[cluster]`, with or without that heading."""
    try:
        keys = read_toml(path)
        keys = as_table(keys["cluster"]) if list(keys) == ["cluster"] else keys
        cluster = with_full_paths(Cluster.of(keys), path.absolute().parent)
    except StudyError as error:
        error.file = str(near(path.absolute())) if path.is_file() else ""
        raise
    return keys | {key: getattr(cluster, key) for key in cluster.paths if key in keys}


def with_full_paths(cluster: Cluster, folder: Path) -> Cluster:
    given = {key: value for key in cluster.paths if (value := getattr(cluster, key))}
    return cluster.model_copy(
        update={key: str(folder / Path(value).expanduser()) for key, value in given.items()}
    )


def apply_changes(keys: dict[str, Any], changes: Mapping[str, Any], folder: Path) -> None:
    changes = dict(changes)
    site = changes.pop("cluster", keys.get("cluster", {}))
    with at("cluster"):
        keys["cluster"] = read_site(folder / site) if isinstance(site, str) else copy.deepcopy(site)
    if "cluster.kind" in changes and isinstance(keys["cluster"], dict):
        # Drop the keys that the new kind does not have, so that one flag moves a study to another machine.
        with at("cluster"):
            used = Cluster.variant(Cluster._choose({"kind": changes["cluster.kind"]})).model_fields
        keys["cluster"] = {key: value for key, value in keys["cluster"].items() if key in used}
    for dotted, value in changes.items():
        *path, last = dotted.split(".")
        table = keys
        for depth, key in enumerate(path, start=1):
            if path[:depth] == ["inputs", key] and key not in table and last != "distribution":
                raise StudyError(f"there is no such input. {suggest(key, table)}", f"inputs.{key}")
            table = table.setdefault(key, {})
            if not isinstance(table, dict):
                raise StudyError(f"is no table, so {dotted} cannot be set.", ".".join(path[:depth]))
        table[last] = value
