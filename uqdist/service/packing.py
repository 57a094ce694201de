"""Packs a study's folder, and the files that the study names outside it, for the service."""

import io
import zipfile
from pathlib import Path, PurePosixPath

from uqdist.errors import StudyError, in_file
from uqdist.execution.study_files import StudyFiles
from uqdist.service.limits import MOST_UNPACKED_MB, MOST_UPLOAD_MB, TOO_LARGE_ADVICE
from uqdist.study.file import read_toml

_TOO_LARGE = f"the study's folder is sent whole, and may hold {MOST_UNPACKED_MB} MB; {{}} is past that. "
_TOO_LARGE += TOO_LARGE_ADVICE


def pack(file: Path, changes: list[str]) -> tuple[bytes, str]:
    """Return a zip archive, and the path of the study file in it."""
    with in_file(file):
        read_toml(file)  # for its messages
        sent = StudyFiles(file.absolute(), changes, most_bytes=MOST_UNPACKED_MB * 2**20, too_large=_TOO_LARGE)
        # The report and the queue show the name of the study's folder.
        top = PurePosixPath("" if "/" in sent.study else file.resolve().parent.name)
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            for name, each in sent.files.items():
                member = zipfile.ZipInfo(str(top / name).encode(errors="replace").decode())
                member.external_attr = (0o100755 if each.executable else 0o100644) << 16
                archive.writestr(member, each.content, zipfile.ZIP_DEFLATED)
        if content.tell() > MOST_UPLOAD_MB * 2**20:
            largest = max(sent.files, key=lambda name: len(sent.files[name].content))
            cause = f"packed, the study's folder is larger than {MOST_UPLOAD_MB} MB."
            raise StudyError(f"{cause} Its largest file is {largest}. {TOO_LARGE_ADVICE}")
    return content.getvalue(), str(top / sent.study)
