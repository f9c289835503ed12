"""Drawing a million-step run of 1,000 sensors, against pandas merely reading its trace."""

import tempfile
from pathlib import Path

import netsim
from benchmarks.measure import process, quiet_line, report


def main() -> None:
    """Report the seconds of `plot` and the size of the report."""
    change = {"kind": "correlation", "time": 600_000, "rho": 0.7, "groups": [[500, 501]]}
    scenario = quiet_line(1_000, 1_000_000, threshold=11.5) | {"change": change, "restart": True}
    with tempfile.TemporaryDirectory() as folder:
        netsim.run(scenario, out=(out := Path(folder, "run")))
        reading = process("-c", f"import pandas; pandas.read_csv({str(out / 'trace.csv')!r})")[0]
        taken = process("-m", "netsim", "plot", out)[0]
        report(f"netsim plot ({taken / reading:.1f} × pandas)", taken, "s", most=10)
        process("-m", "netsim", "report", out)
        report("report.html", (out / "report.html").stat().st_size / 1e6, "MB", most=15)
