"""Parquet, Stata and SPSS: files of named and typed columns, in which there is no header or footer to find."""

import io

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from survey_data.errors import DataError
from survey_data.readers.damage import reporting_damage
from survey_data.readers.options import ReadOptions
from survey_data.sheet import Sheet


def read_parquet(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    with reporting_damage(source, "Parquet"):
        return _as_sheet(pd.read_parquet(io.BytesIO(raw)), source, value_labels={})


def read_stata(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    """The cells hold Stata's codes, and the value labels are kept beside them."""
    with reporting_damage(source, "a Stata file"), StataReader(io.BytesIO(raw), convert_categoricals=False) as reader:
        coded = reader.read()  # type: ignore[attr-defined]
        label_sets = reader.value_labels()
        # pandas tells which set a column uses only by converting it, which fails if two codes share a label.
        set_names = reader._lbllist  # type: ignore[attr-defined]
    value_labels = {
        str(column): {float(code): label for code, label in label_sets[set_name].items()}
        for column, set_name in zip(coded.columns, set_names, strict=True)
        if set_name in label_sets
    }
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
    frame = with_decimal_floats(frame.reset_index(drop=not any(frame.index.names)))
    return Sheet(frame, source, row_numbers=np.arange(len(frame)) + 1, value_labels=value_labels)


def with_decimal_floats(frame: pd.DataFrame) -> pd.DataFrame:
    """A shallow copy in which each 4-byte float is the decimal that it stands for: 1.1, and not 1.10000002."""
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        held = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
        held = getattr(held, "numpy_dtype", getattr(held, "subtype", held))  # nullable, Arrow and sparse columns
        if held not in (np.float16, np.float32):
            continue
        distinct, codes = np.unique(frame.iloc[:, position].astype(held).to_numpy(), return_inverse=True)
        # numpy prints the shortest decimal that gives the float back. A whole number, which may be an id, is exact.
        decimals = np.where(distinct == np.floor(distinct), distinct, distinct.astype(str).astype(float))
        frame.isetitem(position, decimals[codes])
    return frame
