"""The files of an export, as a set that is replaced together."""

import hashlib
from pathlib import Path

from demand.biogeme.script import SCRIPT
from survey_data.outputs import Checksums, FileSet, Manifest
from survey_data.replacement import checksum

DATA = "biogeme_data.csv"

_DRAWS = "biogeme_draws.npy"
# Release 0.1's script had fixed text before and after the model. These are their lengths and the digest of the two.
_RELEASED_HEAD, _RELEASED_TAIL = 851, 3738
_RELEASED_FRAME = "a6a8b21c5c4e2c71d3aa7d018676e882f040401e8b8f1763c6c01b13c8a343c3"
_SAME_MOMENT_S = 0.1  # copying a folder stamps its files in any order, but this close together
_WRITING_S = 2  # the data and the draws followed the script within this time


def _released_export(folder: Path) -> Manifest:
    """The files that release 0.1 exported. It kept no checksums, so they are known by their text and their times."""
    try:
        script = (folder / SCRIPT).read_bytes()
        script_time, data_time = ((folder / name).stat().st_mtime for name in (SCRIPT, DATA))
    except OSError:
        return {}
    frame = hashlib.sha256(script[:_RELEASED_HEAD] + script[-_RELEASED_TAIL:]).hexdigest()
    if frame != _RELEASED_FRAME:
        return {}
    files: Checksums = {SCRIPT: checksum(folder / SCRIPT) if script_time <= data_time + _SAME_MOMENT_S else None}
    for path in (folder / DATA, folder / _DRAWS):
        if path.is_file():
            files[path.name] = checksum(path) if path.stat().st_mtime <= script_time + _WRITING_S else None
    return {"biogeme": files}


EXPORT = FileSet("biogeme", _released_export)
