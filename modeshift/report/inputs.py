"""The record of what a study read."""

from collections.abc import Mapping, Sequence

import pandas as pd

from modeshift.report.section import Draft, Section
from modeshift.version import __version__


def inputs_section(files: Mapping[str, tuple[int | None, str | None]], seed: int) -> Section:
    """`files` gives the number of rows and the SHA-256 of each file, where they are known."""
    draft = Draft("inputs", "Inputs", {"version": __version__, "seed": str(seed)})
    table = pd.DataFrame(list(files.values()), pd.Index(files, name="file"), ["rows", "sha256"], dtype=object)
    draft.show("files", "Files read", table, "The same study, files, version and seed give the same figures.")
    return draft.finished()


def check_section(checked: Sequence[str]) -> Section:
    """That no fault was found in the named sections."""
    finding = f"No fault was found in {', '.join(f'[{name}]' for name in checked)}. Nothing was solved."
    return Section("check", "Check", {"passed": True}, findings=[finding])
