"""Parquet, Stata and SPSS: files of named and typed columns, in which there is no header or footer to find."""

import io

import numpy as np
import pandas as pd

from survey_data.errors import DataError
from survey_data.readers.damage import reporting_damage
from survey_data.readers.options import ReadOptions
from survey_data.sheet import Sheet


def read_parquet(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    with reporting_damage(source, "Parquet"):
        return _as_sheet(pd.read_parquet(io.BytesIO(raw)), source, value_labels={})


def read_stata(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    """The cells hold Stata's codes. Its value labels are found by reading the file a second time, with them."""
    with reporting_damage(source, "a Stata file"):
        coded = pd.read_stata(io.BytesIO(raw), convert_categoricals=False)
        try:
            labelled = pd.read_stata(io.BytesIO(raw))
        except ValueError:  # two codes share a label, which pandas refuses; the codes alone still read
            labelled = coded
    value_labels = {}
    for name in labelled.select_dtypes("category"):
        pairs = zip(coded[name], labelled[name], strict=True)
        value_labels[str(name)] = {code: str(label) for code, label in pairs if pd.notna(code)}
    return _as_sheet(coded, source, value_labels)


def read_spss(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    """`source` must be the file's path, as pyreadstat opens the file itself."""
    try:
        import pyreadstat
    except ImportError:
        raise DataError(f"{source} is an SPSS file. To read those, run: pip install pyreadstat") from None
    with reporting_damage(source, "an SPSS file"):
        frame, metadata = pyreadstat.read_sav(source, encoding=options.encoding)
    return _as_sheet(frame, source, metadata.variable_value_labels)


def _as_sheet(frame: pd.DataFrame, source: str, value_labels: dict[str, dict[float, str]]) -> Sheet:
    """A named index becomes columns, and rows are numbered from 1."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    return Sheet(frame, source, row_numbers=np.arange(len(frame)) + 1, value_labels=value_labels)
