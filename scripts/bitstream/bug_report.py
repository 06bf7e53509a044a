"""One zip of a failed build's logs, reports and sources."""

import zipfile
from pathlib import Path

NAME = "bug-report.zip"

_PATTERNS = (
    *("*.log", "*.rpt", "*.txt", "*.tcl", "*.json", "*.hwh", "source/*"),
    "kernel/solution/syn/report/csynth.*",
    "kernel/solution/sim/report/*.rpt",
    "kernel/solution/sim/report/verilog/*.log",
    "vivado/overlay.runs/*/runme.log",
    "vivado/overlay.runs/*/*utilization*.rpt",
)
# Of a longer file, such as the log of a simulation that never ended, this much of each end is kept.
_END_BYTES = 4 << 20


def write(folder: Path, summary: str) -> Path:
    path = folder / NAME
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("failure.txt", summary)
        for pattern in _PATTERNS:
            for file in sorted(filter(Path.is_file, folder.glob(pattern))):
                archive.writestr(file.relative_to(folder).as_posix(), _both_ends(file))
    return path


def _both_ends(path: Path) -> bytes:
    with path.open("rb") as file:
        if (size := path.stat().st_size) <= 2 * _END_BYTES:
            return file.read()
        head = file.read(_END_BYTES)
        file.seek(size - _END_BYTES)
        return head + b"\n[...]\n" + file.read()
