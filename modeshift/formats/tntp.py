"""Networks, trips and nodes in the TNTP format of Transportation Networks for Research."""

import re
from pathlib import Path

import pandas as pd

from survey_data import DataError
from survey_data.decoding import decode
from survey_data.files import read_bytes

_LINKS = [
    "origin",
    "destination",
    "capacity_per_h",
    "length",
    "free_time_min",
    "bpr_alpha",
    "bpr_power",
    "speed",
    "toll",
]
_ENTRY = re.compile(r"\s*(\d+)\s*:\s*([^\s;:]+)\s*(?:;|$)")


def _lines(path: Path) -> tuple[dict[str, str], list[tuple[int, str]]]:
    """The metadata, and the other lines with their numbers. Comments are left out."""
    text = decode(read_bytes(path), str(path)).content
    metadata, rows = {}, []
    for number, line in enumerate(text.splitlines(), 1):
        if tag := re.match(r"\s*<([^>]*)>(.*)", line):
            metadata[tag[1].strip().upper()] = tag[2].strip()
        elif content := line.split("~")[0].strip():
            rows.append((number, content))
    return metadata, rows


def _numbers(path: Path, number: int, words: list[str], least: int) -> list[float]:
    try:
        if len(words) >= least:
            return [float(word) for word in words]
    except ValueError:
        pass
    raise DataError(f"{path}, line {number}: {' '.join(words)[:80]!r} should be {least} or more numbers. Correct it.")


def _stated(path: Path, metadata: dict[str, str], tag: str, default: float) -> float:
    try:
        return float(metadata.get(tag, default))
    except ValueError:
        raise DataError(f"{path}: <{tag}> is {metadata[tag]!r}. Give a number.") from None


def _check_total(path: Path, metadata: dict[str, str], tag: str, found: float, tolerance: float) -> None:
    if not abs(_stated(path, metadata, tag, found) - found) <= tolerance:
        raise DataError(
            f"{path}: <{tag}> is {metadata[tag]}, but the file holds {found:.10g}. If it is whole, correct the tag."
        )


def read_links(path: Path) -> tuple[pd.DataFrame, int]:
    """And the first node that paths may cross."""
    metadata, rows = _lines(path)
    values = [
        [*_numbers(path, number, line.replace(";", " ").split()[: len(_LINKS)], 7), 0, 0][: len(_LINKS)]
        for number, line in rows
    ]
    _check_total(path, metadata, "NUMBER OF LINKS", len(values), 0)
    return pd.DataFrame(values, columns=_LINKS), int(_stated(path, metadata, "FIRST THRU NODE", 1))


def read_trips(path: Path) -> pd.DataFrame:
    metadata, lines = _lines(path)
    origin, rows = None, []
    for number, line in lines:
        if heading := re.fullmatch(r"origin\s+(\d+)", line, re.IGNORECASE):
            origin = int(heading[1])
        elif origin is None or _ENTRY.sub("", line):
            raise DataError(
                f"{path}, line {number}: {line[:80]!r} should be 'Origin N' or, after one, 'N : trips;'. Correct it."
            )
        else:
            ends, sizes = zip(*_ENTRY.findall(line), strict=True)
            rows += [
                (origin, int(end), size) for end, size in zip(ends, _numbers(path, number, list(sizes), 1), strict=True)
            ]
    table = pd.DataFrame(rows, columns=["origin", "destination", "travellers_per_h"])
    total = float(table["travellers_per_h"].sum())
    _check_total(path, metadata, "TOTAL OD FLOW", total, 1e-3 * total)
    return table


def read_nodes(path: Path) -> pd.DataFrame:
    rows = [
        (number, line.replace(";", " ").split())
        for number, line in _lines(path)[1]
        if not line.lower().startswith("node")
    ]
    return pd.DataFrame([_numbers(path, number, words[:3], 3) for number, words in rows], columns=["node", "x", "y"])
