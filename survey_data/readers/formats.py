"""Which reader a file needs. Its first bytes decide, as a file's ending is often wrong."""

from collections.abc import Callable

from survey_data.readers import datasets, delimited, workbook
from survey_data.readers.archives import ZIP_SIGNATURE
from survey_data.readers.options import ReadOptions
from survey_data.sheet import Sheet

Reader = Callable[[bytes, str, ReadOptions], Sheet]  # takes a file's content, and what messages call the file

_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # xls
_PARQUET_SIGNATURE = b"PAR1"  # at both ends of the file; a text file could start so too
_SPSS_SIGNATURES = (b"$FL2", b"$FL3")


def reader_for(raw: bytes, suffix: str) -> Reader:
    """The reader for a file with this content and this ending, in lower case. What is not recognised is text."""
    if raw.startswith((ZIP_SIGNATURE, _OLE_SIGNATURE)):
        return workbook.read
    if raw.startswith(_PARQUET_SIGNATURE) and (suffix in (".parquet", ".pq") or raw.endswith(_PARQUET_SIGNATURE)):
        return datasets.read_parquet
    if raw.startswith(_SPSS_SIGNATURES):
        return datasets.read_spss
    if suffix == ".dta":  # older Stata files have no signature
        return datasets.read_stata
    return delimited.read
