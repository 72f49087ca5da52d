"""The tables of a GTFS feed, from a zip or a folder."""

import io
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from survey_data import DataError, ReadOptions, Table
from survey_data.arrays import Floats, Texts
from survey_data.errors import listing
from survey_data.files import read_bytes
from survey_data.readers import delimited

MAX_MEMBER_BYTES = 4 * 2**30  # of one table, unpacked; a small zip could otherwise fill the memory
_HEADER_BYTES = 4096  # more than all the columns that GTFS has for a table

# By table, the columns of which it needs one. Without it, all its other columns would pass for absent optional ones.
_KEY_COLUMNS = {
    "agency.txt": ("agency_name", "agency_id"),
    "stops.txt": ("stop_id",),
    "routes.txt": ("route_id",),
    "trips.txt": ("trip_id",),
    "stop_times.txt": ("trip_id",),
    "calendar.txt": ("service_id",),
    "calendar_dates.txt": ("service_id",),
    "frequencies.txt": ("trip_id",),
    "transfers.txt": ("transfer_type", "from_stop_id"),
    "fare_attributes.txt": ("fare_id",),
    "fare_rules.txt": ("fare_id",),
    "board_alight.txt": ("trip_id",),
    "ridership.txt": ("total_boardings",),
}


class FeedFiles:
    """A feed's tables, each read when it is asked for. They may be in a subfolder, and named in any letter case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._archive = None if path.is_dir() else _open_zip(path)
        if self._archive is None:
            names = [entry.relative_to(path).as_posix() for entry in _entries(path)]
        else:
            names = [name for name in self._archive.namelist() if not name.startswith("__MACOSX")]
        entries = {name: PurePosixPath(name) for name in names}
        folders = {entry.parent for entry in entries.values() if entry.name.lower() == "stop_times.txt"}
        if len(folders) != 1:
            raise DataError(
                f"{path} holds {len(folders)} copies of stop_times.txt, where a feed has one. Name one GTFS feed."
            )
        self._members = {entry.name.lower(): name for name, entry in entries.items() if entry.parent in folders}

    def optional(self, name: str) -> Table | None:
        """The table of this name, such as "calendar.txt". None if the file is absent, or has no rows."""
        raw = self._bytes(self._members[name]) if name in self._members else b""
        if not raw.strip():
            return None
        keys = _KEY_COLUMNS[name]
        # A table that went through a spreadsheet may have another delimiter, or a title. Those are then looked for.
        options = ReadOptions(delimiter=",", header_row=1) if _starts_with_header(raw, keys) else ReadOptions()
        sheet = delimited.read(raw, f"{self.path}, {name}", options, may_have_notes=False)  # every row is data
        if not len(sheet.frame):
            return None
        if sheet.delimiter == ",":
            sheet.decimal = "."
        table = Table(sheet)
        if not any(table.has(key) for key in keys):
            raise DataError(
                f"{table.source} has no column {keys[0]!r}, only {listing(table.columns)}. Name the columns in its "
                "first row as GTFS does, with commas between."
            )
        return table

    def required(self, name: str) -> Table:
        """The table of this name, which must be there and have rows."""
        table = self.optional(name)
        if table is None:
            raise DataError(
                f"{self.path} has no {name}, or it is empty. Every GTFS feed needs one; get the whole feed."
            )
        return table

    def _bytes(self, member: str) -> bytes:
        if self._archive is None:
            return read_bytes(self.path / member, MAX_MEMBER_BYTES)
        if self._archive.getinfo(member).file_size > MAX_MEMBER_BYTES:
            raise DataError(
                f"{self.path}: {member} unpacks to over {MAX_MEMBER_BYTES:,} bytes. Cut the feed to one agency."
            )
        try:
            return self._archive.read(member)
        except (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError) as error:
            raise DataError(
                f"{self.path}: {member} cannot be unpacked ({error}). Get the feed again, or unzip it."
            ) from None


def _starts_with_header(raw: bytes, keys: tuple[str, ...]) -> bool:
    """Whether the first line has one of these columns between commas, as GTFS asks."""
    first_line = re.split(rb"[\r\n]", raw[:_HEADER_BYTES], maxsplit=1)[0].decode("utf-8-sig", "replace")
    return any(cell.strip(' "').lower() in keys for cell in first_line.split(","))


def is_feed(path: Path) -> bool:
    """Whether it is a folder, or a zip that has a feed's calls."""
    if not zipfile.is_zipfile(path):
        return path.is_dir()
    return any(name.lower().endswith("stop_times.txt") for name in _open_zip(path).namelist())


def _entries(folder: Path) -> list[Path]:
    return sorted(entry for pattern in ("*", "*/*") for entry in folder.glob(pattern))


def zipped_feed(folder: Path) -> bytes:
    """A folder's tables as a zip, which depends on their names and contents alone."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        for entry in _entries(folder):
            if entry.suffix.lower() == ".txt":
                files.writestr(
                    zipfile.ZipInfo(entry.relative_to(folder).as_posix()), read_bytes(entry, MAX_MEMBER_BYTES)
                )
    return archive.getvalue()


def _open_zip(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(read_bytes(path)))
    except zipfile.BadZipFile:
        raise DataError(f"{path} is not a zip file. Name a GTFS feed's zip, or the folder of its tables.") from None


def texts(table: Table, column: str) -> Texts:
    """An optional column of text: blank where it or its cell is absent."""
    if not table.has(column):
        return np.full(len(table), "", dtype=object)
    codes, distinct = table.categories(column)
    return distinct[codes]


def seconds_or_nan(table: Table, column: str) -> Floats:
    """Times as seconds from the start of the service day, which may pass 24:00. NaN for a cell that is not a time."""
    if not table.has(column):
        return np.full(len(table), np.nan)
    codes, distinct = table.categories(column)
    parts = pd.Series(distinct, dtype=str).str.extract(r"^(\d{1,3}):([0-5]\d)(?::([0-5]\d))?$").astype(float)
    return (3600 * parts[0] + 60 * parts[1] + parts[2].fillna(0)).to_numpy()[codes]
