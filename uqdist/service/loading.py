"""Loads the study of a `StudyCall`. This runs the user's code, so only a study's own process may do it."""

import json
import os
from pathlib import Path

import numpy as np

from uqdist.arrays import Ints
from uqdist.models.base import digest
from uqdist.service.calls import StudyCall
from uqdist.study.file import parse_changes
from uqdist.study.journal import settings_of
from uqdist.study.study import Study


def load(call: StudyCall) -> Study:
    os.chdir(call.cwd)
    study = Study.load(call.file, parse_changes(call.changes))
    study.store = call.store
    if call.folder is not None:
        # In the service, studies with other settings must not wait for each other, or share a budget.
        study.question_parts = [digest(json.dumps(settings_of(study), sort_keys=True))]
    return study


def rows_in(path: Path) -> Ints:
    """Read a list of rows of the store. A study that has used none has no such file."""
    try:
        return np.asarray(np.load(path))
    except FileNotFoundError:
        return np.arange(0)
