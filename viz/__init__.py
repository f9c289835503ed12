"""Pictures and reports, drawn from netsim's results: a `Result`, or the folder that holds one.

`plot` and `report` write files. Each of the other functions draws on the matplotlib axes `ax`, or on
a new figure, and returns the axes.
"""

from viz.comparison import curves, energy, family, ranking
from viz.figures import plot
from viz.graph import topology
from viz.pages.report import report
from viz.summaries import delays, study, sweep
from viz.timeline import schedule, signals, statistic
from viz.weak_spots import coverage

__all__ = [
    "coverage",
    "curves",
    "delays",
    "energy",
    "family",
    "plot",
    "ranking",
    "report",
    "schedule",
    "signals",
    "statistic",
    "study",
    "sweep",
    "topology",
]
