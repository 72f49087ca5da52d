"""Networks, trips and nodes in the TNTP format of Transportation Networks for Research.

A file starts with metadata, as in ``<NUMBER OF LINKS> 76``. A tilde starts a comment, and a semicolon ends a record.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from survey_data import DataError
from survey_data.decoding import decode
from survey_data.files import read_bytes

_REQUIRED_LINK_COLUMNS = [
    "origin",
    "destination",
    "capacity_per_h",
    "length",
    "free_time_min",
    "bpr_alpha",
    "bpr_power",
]
_LINK_COLUMNS = [*_REQUIRED_LINK_COLUMNS, "speed", "toll"]  # the last two are 0 if they are left out
_NODE_COLUMNS = ["node", "x", "y"]
_TRIP_ENTRY = re.compile(r"\s*(\d+)\s*:\s*([^\s;:]+)\s*(?:;|$)")  # "destination : trips;"
_TOTAL_FLOW_TOLERANCE = 1e-3  # of the total, as the entries are rounded


@dataclass(frozen=True)
class _TntpFile:
    """A file's metadata by tag, and its other lines by their numbers, with no comments or blank lines."""

    path: Path
    metadata: dict[str, str]
    lines: dict[int, str]

    @classmethod
    def read(cls, path: Path) -> "_TntpFile":
        text = decode(read_bytes(path), str(path)).content
        metadata = {}
        lines = {}
        for line_number, line in enumerate(text.splitlines(), start=1):
            if tag := re.match(r"\s*<([^>]*)>(.*)", line):
                metadata[tag[1].strip().upper()] = tag[2].strip()
            elif content := line.split("~")[0].strip():
                lines[line_number] = content
        return cls(path, metadata, lines)

    def numbers(self, line_number: int, words: list[str], at_least: int) -> list[float]:
        """Words of a line as numbers."""
        try:
            if len(words) >= at_least:
                return [float(word) for word in words]
        except ValueError:
            pass
        raise DataError(
            f"{self.path}, line {line_number}: {' '.join(words)[:80]!r} should be {at_least} or more numbers. "
            "Correct it."
        )

    def record(self, line_number: int, at_least: int, width: int) -> list[float]:
        """The first `width` numbers of a line, filled out with zeros."""
        words = self.lines[line_number].replace(";", " ").split()
        values = self.numbers(line_number, words[:width], at_least)
        return values + [0] * (width - len(values))

    def stated(self, tag: str, default: float) -> float:
        """A number in the metadata."""
        try:
            return float(self.metadata.get(tag, default))
        except ValueError:
            raise DataError(f"{self.path}: <{tag}> is {self.metadata[tag]!r}. Give a number.") from None

    def check_total(self, tag: str, found: float, tolerance: float) -> None:
        """Refuse a file whose metadata state another total, as it may have been cut short."""
        if not abs(self.stated(tag, default=found) - found) <= tolerance:
            raise DataError(
                f"{self.path}: <{tag}> is {self.metadata[tag]}, but the file holds {found:.10g}. If it is whole, "
                "correct the tag."
            )


def read_links(path: Path) -> tuple[pd.DataFrame, int]:
    """A network's links, and its first through node. Nodes with lower numbers are zones, which no path may cross."""
    file = _TntpFile.read(path)
    rows = [
        file.record(number, at_least=len(_REQUIRED_LINK_COLUMNS), width=len(_LINK_COLUMNS)) for number in file.lines
    ]
    file.check_total("NUMBER OF LINKS", len(rows), tolerance=0)
    return pd.DataFrame(rows, columns=_LINK_COLUMNS), int(file.stated("FIRST THRU NODE", default=1))


def read_trips(path: Path) -> pd.DataFrame:
    """A trip table, with the columns `origin`, `destination` and `travellers_per_h`."""
    file = _TntpFile.read(path)
    origin = None
    rows = []
    for number, line in file.lines.items():
        if heading := re.fullmatch(r"origin\s+(\d+)", line, re.IGNORECASE):
            origin = int(heading[1])
            continue
        not_entries = _TRIP_ENTRY.sub("", line)
        if origin is None or not_entries:
            raise DataError(
                f"{path}, line {number}: {line[:80]!r} should be 'Origin N' or, after one, 'N : trips;'. Correct it."
            )
        destinations, words = zip(*_TRIP_ENTRY.findall(line), strict=True)
        flows = file.numbers(number, list(words), at_least=1)
        rows += [(origin, int(destination), flow) for destination, flow in zip(destinations, flows, strict=True)]
    table = pd.DataFrame(rows, columns=["origin", "destination", "travellers_per_h"])
    total = float(table["travellers_per_h"].sum())
    file.check_total("TOTAL OD FLOW", total, tolerance=_TOTAL_FLOW_TOLERANCE * total)
    return table


def read_nodes(path: Path) -> pd.DataFrame:
    """The nodes' coordinates, with the columns `node`, `x` and `y`."""
    file = _TntpFile.read(path)
    width = len(_NODE_COLUMNS)
    rows = [
        file.record(number, at_least=width, width=width)
        for number, line in file.lines.items()
        if not line.lower().startswith("node")  # the heading
    ]
    return pd.DataFrame(rows, columns=_NODE_COLUMNS)
