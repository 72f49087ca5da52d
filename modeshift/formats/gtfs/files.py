"""The tables of a GTFS feed, from a zip or a folder."""

import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from survey_data import DataError, ReadOptions, Table
from survey_data.arrays import Floats, Texts
from survey_data.files import read_bytes
from survey_data.readers import delimited

MAX_MEMBER_BYTES = 4 * 2**30


class FeedFiles:
    def __init__(self, path: Path) -> None:
        self.path, self.archive = path, None
        if path.is_dir():
            names = [entry.relative_to(path).as_posix() for pattern in ("*", "*/*") for entry in path.glob(pattern)]
        else:
            try:
                self.archive = zipfile.ZipFile(io.BytesIO(read_bytes(path)))
            except zipfile.BadZipFile:
                raise DataError(
                    f"{path} is not a zip file. Name a GTFS feed's zip, or the folder of its tables."
                ) from None
            names = [name for name in self.archive.namelist() if not name.startswith("__MACOSX")]
        homes = {PurePosixPath(name).parent for name in names if PurePosixPath(name).name.lower() == "stop_times.txt"}
        if len(homes) != 1:
            raise DataError(
                f"{path} holds {len(homes)} copies of stop_times.txt, where a feed has one. Name one GTFS feed."
            )
        self.members = {PurePosixPath(name).name.lower(): name for name in names if PurePosixPath(name).parent in homes}

    def optional(self, name: str) -> Table | None:
        """None if the file is absent, or has no rows."""
        raw = self._bytes(self.members[name]) if name in self.members else b""
        if not raw.strip():
            return None
        sheet = delimited.read(raw, f"{self.path}, {name}", ReadOptions(delimiter=",", header_row=1))
        sheet.decimal = "."
        return Table(sheet) if len(sheet.frame) else None

    def required(self, name: str) -> Table:
        table = self.optional(name)
        if table is None:
            raise DataError(
                f"{self.path} has no {name}, or it is empty. Every GTFS feed needs one; get the whole feed."
            )
        return table

    def _bytes(self, member: str) -> bytes:
        if self.archive is None:
            return read_bytes(self.path / member, MAX_MEMBER_BYTES)
        if self.archive.getinfo(member).file_size > MAX_MEMBER_BYTES:
            raise DataError(
                f"{self.path}: {member} unpacks to over {MAX_MEMBER_BYTES:,} bytes. Cut the feed to one agency."
            )
        try:
            return self.archive.read(member)
        except (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError) as error:
            raise DataError(
                f"{self.path}: {member} cannot be unpacked ({error}). Get the feed again, or unzip it."
            ) from None


def texts(table: Table, column: str) -> Texts:
    """An optional column: blank where it or its cell is absent."""
    if not table.has(column):
        return np.full(len(table), "", dtype=object)
    codes, distinct = table.categories(column)
    return distinct[codes]


def seconds(table: Table, column: str) -> Floats:
    """Times as seconds from the start of the service day, which may pass 24:00. NaN where blank."""
    codes, distinct = table.categories(column)
    parts = pd.Series(distinct, dtype=str).str.extract(r"^(\d{1,3}):([0-5]\d)(?::([0-5]\d))?$").astype(float)
    values = (3600 * parts[0] + 60 * parts[1] + parts[2].fillna(0)).to_numpy()
    if (bad := (np.isnan(values) & (distinct != ""))[codes]).any():
        raise table.error(bad, f"column {column!r} holds {distinct[codes[bad][0]]!r}. Write times like 07:30:00")
    return values[codes]
