"""The memory that reading a large CSV file takes."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row

_ROWS = 600_000
_DISTINCT_ROWS = 50_000  # repeated to make the file; far more than one compressed block holds

# Linux's own count of the peak, as `ru_maxrss` would include the parent's.
_JOB = """
import re, sys, time
from pathlib import Path
import pyarrow.compute, pyarrow.csv
from survey_data import read_table

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) * 1024

before, started = peak(), time.process_time()
table = read_table(sys.argv[1])
columns = [table.numbers(name) for name in ("cost_0", "time_0", "cost_1", "time_1")]
print(len(table), before, peak(), time.process_time() - started)
"""


def reading() -> Iterator[Row]:
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"town": random.choice(["Alton", "Bree", "Crewe"], _DISTINCT_ROWS)})
    for mode in range(8):
        frame[f"cost_{mode}"] = random.uniform(1, 20, _DISTINCT_ROWS).round(2)
        frame[f"time_{mode}"] = random.integers(5, 180, _DISTINCT_ROWS)
    repeats = _ROWS // _DISTINCT_ROWS
    text = frame.head(0).to_csv(index=False) + frame.to_csv(index=False, header=False) * repeats
    totals = ",".join(f"{total * repeats:.2f}" for total in frame.sum(numeric_only=True))
    endings = {"Plain": "", "With a footnote": "Source: a survey\n", "With a row of totals": f"All,{totals}\n"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey.csv")
        for case, ending in endings.items():
            size = path.write_text(text + ending, encoding="utf-8")
            output = subprocess.run([sys.executable, "-c", _JOB, path], check=True, capture_output=True).stdout
            rows, before, after, seconds = map(float, output.split())
            yield {
                "File": case,
                "MB": f"{size / 1e6:.0f}",
                "Rows read": f"{rows:,.0f}",
                "CPU seconds": f"{seconds:.2f}",
                "Peak MB": f"{after / 1e6:.0f}",
                "Above imports": f"{(after - before) / 1e6:.0f}",
                "Times the file": f"{(after - before) / size:.1f}",
            }
