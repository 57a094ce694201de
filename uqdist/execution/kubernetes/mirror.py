"""A hidden folder beside the store: the record of `uqdist submit`, and copies of the cluster's store."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO

from uqdist.execution import activity
from uqdist.faults import SiteFault, cannot_write
from uqdist.models.base import digest
from uqdist.models.files import stays_inside
from uqdist.store.paths import runs_folder
from uqdist.store.table import ROOT

_KEPT_COPIES = 3  # Another command may still be reading an earlier one. Chosen by judgement.


def submitter() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # The user of a container may have no name.
        user = str(os.getuid())
    return f"{user}@{socket.gethostname()}"


class Mirror:
    def __init__(self, store: Path) -> None:
        self._store, self._folder = store, store.with_name(f".{store.name}.kubernetes")
        self._record = self._folder / "submitted.json"
        self.activity_file = f"{runs_folder(store).name}/{activity.FILE}"

    @property
    def submitter(self) -> str:
        """The user and host that last submitted the study from this folder, if any did."""
        return self._recorded("submitter")

    def _recorded(self, key: str) -> str:
        try:
            return str(json.loads(self._record.read_bytes())[key])
        except (OSError, ValueError, LookupError, TypeError):
            return ""

    def record_submission(self, submitter: str) -> None:
        # The cluster has all that a study needs, so a folder that is read-only can be submitted.
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            self._record.write_text(json.dumps({"submitter": submitter, "local": self._local_studies()}))
            for stamp in self._folder.glob("copy-*/stamp"):
                stamp.unlink()

    def has_later_local_study(self) -> bool:
        """Whether `uqdist run` has used the store on this machine since the last submission."""
        return self._local_studies() not in ("", self._recorded("local"))

    def _local_studies(self) -> str:
        """A digest of what studies have noted in the local store. `uqdist check` is no study."""
        try:
            root = json.loads((self._store / ROOT).read_bytes())
            questions = dict(root["attributes"]["uqdist"]["questions"])
        except (OSError, ValueError, LookupError, TypeError):
            return ""
        questions.pop("check", None)
        return digest(json.dumps(questions)) if questions else ""

    def _copies(self) -> list[Path]:
        return sorted(self._folder.glob("copy-*"))

    def latest(self) -> Path:
        """The newest copy of the store. It does not exist if none was made."""
        return [self._folder, *self._copies()][-1] / self._store.name

    def is_current(self, stamp: str) -> bool:
        with contextlib.suppress(OSError):
            return self.latest().with_name("stamp").read_text() == stamp
        return False

    def fetch(self, write_archive: Callable[[IO[bytes]], None], stamp: str = "") -> Path:
        """Make a new copy. `stamp` names the state of a store that no longer changes."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
                draft = Path(scratch, "copy")
                draft.mkdir()
                with Path(scratch, "archive").open("w+b") as file:
                    write_archive(file)
                    file.seek(0)
                    self._unpack(file, draft)
                (draft / "stamp").write_text(stamp)
                copy = draft.rename(self._folder / f"copy-{time.time_ns()}")
        except OSError as error:
            raise cannot_write(error, self._folder) from None
        for old in self._copies()[:-_KEPT_COPIES]:
            shutil.rmtree(old, ignore_errors=True)
        return copy / self._store.name

    def _unpack(self, file: IO[bytes], folder: Path) -> None:
        """Only plain files of the store are taken, with neither their modes nor their owners."""
        try:
            with tarfile.open(fileobj=file, mode="r:") as archive:
                for member in archive:
                    name, is_plain = member.name, member.isfile() and not member.issparse()
                    in_store = stays_inside(name) and PurePosixPath(name).parts[0] == self._store.name
                    content = archive.extractfile(member) if is_plain else None
                    if content is None or not (in_store or name == self.activity_file):
                        raise tarfile.TarError(f"{name!r} is no plain file of the store")
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    with (folder / name).open("wb") as target:
                        shutil.copyfileobj(content, target)
        except tarfile.TarError as error:
            raise SiteFault(f"the archive from the pod is refused: {error}.") from None
