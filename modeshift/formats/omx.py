"""Open Matrix (OMX) files, version 0.2: HDF5, with square matrices under /data and zones' names under /lookup."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from survey_data import DataError
from survey_data.arrays import Floats
from survey_data.errors import listing, suggestion
from survey_data.files import read_bytes


def _h5py() -> Any:
    try:
        import h5py
    except ImportError:
        raise DataError("OMX files need the extra `omx`. Run: pip install h5py") from None
    return h5py


def read_omx(path: Path, lookup: str | None, zones: Sequence[str]) -> pd.DataFrame:
    """A row for each `origin` and `destination`, and a column for each matrix.

    The rows and columns are named by the `lookup`, or by the file's only one. With none, they are the `zones` in order.
    """
    try:
        with _h5py().File(io.BytesIO(read_bytes(path)), "r") as file:
            matrices = {name: _cells(matrix) for name, matrix in file["data"].items()}
            lookups = {name: np.ravel(labels) for name, labels in file.get("lookup", {}).items()}
    except (OSError, KeyError, TypeError, ValueError, AttributeError):
        raise DataError(f"{path} is not an OMX file. Export the matrices again.") from None
    if lookup is None and len(lookups) > 1:
        raise DataError(f"{path} has the lookups {listing(lookups)}. Name the one that holds the zones as `lookup`.")
    if lookup is not None and lookup not in lookups:
        raise DataError(f"{path} has no lookup {lookup!r}. {suggestion(lookup, lookups)}")
    names = [_as_name(label) for label in lookups[lookup or next(iter(lookups))]] if lookups else list(zones)
    if not matrices or any(matrix.shape != (len(names), len(names)) for matrix in matrices.values()):
        raise DataError(f"{path} must hold matrices of {len(names):,} by {len(names):,} zones. Export them so.")
    if len(repeated := pd.Index(names)[pd.Index(names).duplicated()]):
        raise DataError(f"{path}: zone {repeated[0]!r} stands twice in the lookup. Use one that names each zone once.")
    if clashes := sorted({"origin", "destination"}.intersection(matrices)):
        raise DataError(f"{path} has a matrix named {clashes[0]!r}, as the column of zones is. Rename the matrix.")
    pairs = {"origin": np.repeat(names, len(names)), "destination": np.tile(names, len(names))}
    return pd.DataFrame(pairs | {name: matrix.ravel() for name, matrix in matrices.items()})


def _cells(matrix: Any) -> Floats:
    """NaN where a cell holds the matrix's code for a missing value, its attribute NA. A 0 stays, as it is no trips."""
    cells = np.asarray(matrix, dtype=float)
    code = np.ravel(matrix.attrs.get("NA", []))
    if code.dtype.kind not in "iuf":
        return cells
    return np.where(np.isin(cells, code) & (cells != 0), np.nan, cells)


def _as_name(label: Any) -> str:
    return label.decode("utf-8", "replace").strip() if isinstance(label, bytes) else str(label).removesuffix(".0")


def as_omx(matrices: Mapping[str, Floats], zones: Sequence[str]) -> bytes:
    """The file's content. Its lookup `zone` holds whole numbers if every name is one, as most programs expect."""
    content = io.BytesIO()
    are_numbers = all(
        name.isascii() and name.isdecimal() and name == str(int(name)) and len(name) < 19 for name in zones
    )
    with _h5py().File(content, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([len(zones)] * 2, dtype=np.int32)
        for name, matrix in matrices.items():
            file.create_dataset(f"data/{name}", data=matrix, chunks=True, compression="gzip", track_times=False)
        labels = np.array([int(name) if are_numbers else name.encode() for name in zones])
        file.create_dataset("lookup/zone", data=labels, track_times=False)
    return content.getvalue()
