"""Checks a submitted study as `uqdist check` does, but makes no run. It runs in a process of its own."""

import dataclasses
import os
from pathlib import Path

from uqdist.errors import ignore_library_warnings, in_file
from uqdist.execution.clusters import Cluster, Local
from uqdist.models.base import digest
from uqdist.models.external import ExternalModel
from uqdist.models.function import PythonModel
from uqdist.service.calls import Checked, StudyCall
from uqdist.service.loading import load
from uqdist.study.driver import driving
from uqdist.study.file import parse_changes, read_toml
from uqdist.study.journal import question_of
from uqdist.study.study import Study
from uqdist.text import decode


def check(call: StudyCall, pool: Cluster) -> Checked:
    ignore_library_warnings()
    os.chdir(call.cwd)
    with in_file(call.file):
        cluster = parse_changes(call.changes).get("cluster", read_toml(call.file).get("cluster"))
    # A site's file describes where the study would run by itself, and need not have been sent.
    changes = [*call.changes, *["cluster={}"] * isinstance(cluster, str)]
    study = load(dataclasses.replace(call, changes=changes))
    with driving(study) as driver:
        if isinstance(pool, Local) or isinstance(study.model, ExternalModel):
            driver.runner.model.check_runnable()
        model = digest(driver.identity.key, *_unlisted_files(study))
    return Checked(changes, model, question_of(study), study.analysis.learns, driver.warnings)


def _unlisted_files(study: Study) -> list[bytes | str]:
    """The names and contents of the files that a Python model may read without listing them in `files`.

    The service finds studies of one model by itself, so it must not join two that differ only in such a file.
    A file counts if a Python file of the folder mentions its name, its ending or its folder.
    """
    if not isinstance(study.model, PythonModel):
        return []
    paths = sorted(
        path.relative_to(study.folder)
        for path in study.folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    )
    code = "".join(decode((study.folder / path).read_bytes()) for path in paths if path.suffix == ".py")

    def is_mentioned(path: Path) -> bool:
        return any(word and word in code for word in (*path.parts, path.suffix * (path.suffix != ".py")))

    return [
        part
        for path in filter(is_mentioned, paths)
        for part in (str(path), (study.folder / path).read_bytes())
    ]
