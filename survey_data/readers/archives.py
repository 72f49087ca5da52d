"""Files packed by gzip or zip."""

import gzip
import io
import zipfile
from pathlib import PurePosixPath
from typing import IO, NamedTuple

from survey_data.errors import DataError, listing
from survey_data.readers.damage import reporting_damage

MAX_TABLE_BYTES = 2 * 2**30  # unpacked; at four times its size, such a file still fits a laptop's memory

ZIP_SIGNATURE = b"PK\x03\x04"
_GZIP_SIGNATURE = b"\x1f\x8b"
_WORKBOOK_PARTS = frozenset({"[Content_Types].xml", "xl/workbook.xml", "content.xml"})  # xlsx and ods are zips too
_TABLE_SUFFIXES = frozenset(
    {".csv", ".tsv", ".tab", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".pq", ".dta", ".sav", ".gz"}
)
_CHUNK_BYTES = 2**20


class Unpacked(NamedTuple):
    """The file inside an archive."""

    raw: bytes
    name: str


def unpack(raw: bytes, name: str, source: str) -> Unpacked | None:
    """The one table in the archive called `name`; None if these bytes are no archive."""
    if raw.startswith(_GZIP_SIGNATURE):
        with reporting_damage(source, "a gzip file"), gzip.open(io.BytesIO(raw)) as stream:
            return Unpacked(_read_within_limit(stream, source), name.lower().removesuffix(".gz"))
    is_zip = raw.startswith(ZIP_SIGNATURE) and zipfile.is_zipfile(io.BytesIO(raw))
    if not is_zip and not (raw.startswith(b"PK") and name.lower().endswith(".zip")):
        return None
    with reporting_damage(source, "a zip file"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return None
        member = _only_table(archive.namelist(), source)
        with archive.open(member) as member_stream:
            return Unpacked(_read_within_limit(member_stream, source), member)


def _only_table(members: list[str], source: str) -> str:
    """Folders, hidden files and a read-me beside a table do not count."""
    files = [name for name in members if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")]
    files = [name for name in files if not PurePosixPath(name).stem.lower().startswith(("readme", "licen"))]
    tables = [name for name in files if PurePosixPath(name).suffix.lower() in {*_TABLE_SUFFIXES, ".txt"}] or files
    if not tables:
        raise DataError(f"{source} holds no table. Check that it was packed whole.")
    if len(tables) > 1:
        raise DataError(f"{source} holds {listing(tables)}. Unzip it and name the one to read, or zip that one alone.")
    return tables[0]


def _read_within_limit(stream: IO[bytes] | gzip.GzipFile, source: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        content.write(chunk)
        if content.tell() > MAX_TABLE_BYTES:
            raise DataError(f"{source} unpacks to over {MAX_TABLE_BYTES:,} bytes, the limit. Keep only what is needed.")
    return content.getvalue()
