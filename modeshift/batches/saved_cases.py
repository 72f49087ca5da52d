"""The finished cases of a sweep on disk, from which an interrupted sweep resumes."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from modeshift.report.sweep import Figures
from modeshift.study.parcel import Parcel
from survey_data.files import write_atomically

_FORMAT_VERSION = 1
_NAME_LENGTH = 32  # hexadecimal digits, which make 128 bits


class SavedCases:
    """A JSON file for each case, named by a digest of all its inputs, so that one of other inputs is never found."""

    def __init__(self, folder: str | os.PathLike[str], parcel: Parcel, cases: Sequence[Mapping[str, Any]]) -> None:
        study_fingerprint = parcel.fingerprint()
        self._paths = []
        for case in cases:
            case_fingerprint = Parcel(case, source="", files={}).fingerprint()
            digest = hashlib.sha256(f"{study_fingerprint}{case_fingerprint}".encode()).hexdigest()
            self._paths.append(Path(folder, "cases", f"{digest[:_NAME_LENGTH]}.json"))

    def load(self) -> dict[int, Figures]:
        """The figures of each case that was saved, by its number."""
        return {number: figures for number, path in enumerate(self._paths) if (figures := _read(path))}

    def save(self, number: int, figures: Figures) -> None:
        """Keep the figures of the case with this number."""
        write_atomically(self._paths[number], json.dumps({"format_version": _FORMAT_VERSION, "figures": figures}))


def _read(path: Path) -> Figures | None:
    """None if the file is absent or damaged, so that its case is run again."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        return dict(content["figures"]) if content["format_version"] == _FORMAT_VERSION else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
