"""The Python API, which gives reliability verdicts for batches of machines.

>>> import fleetverdict
>>> reports = fleetverdict.evaluate(
...     [
...         {"type": "failure", "machine": "A", "time": "2026-03-04T10:00:00Z", "hours": 20},
...         {"type": "reading", "machine": "A", "time": "2026-03-09T16:00:00Z", "hours": 48},
...     ],
...     mtbf_norm=70,
...     observed_from="new",
... )
>>> reports["default"].mtbf.estimate, reports["default"].sequential.verdict
(48.0, 'continue')
"""

from importlib.metadata import version

from fleetverdict.descriptions import Description, Descriptions
from fleetverdict.evaluation import ReadingWarning, describe, evaluate
from fleetverdict.lives import Life, LivesByPart, life
from fleetverdict.periods import FleetPeriod, report
from fleetverdict.planning import Plan, plan
from fleetverdict.reports import Report, Reports
from stream.errors import FleetverdictError, InputError

__version__ = version("fleetverdict")
__all__ = [
    "Description",
    "Descriptions",
    "FleetPeriod",
    "FleetverdictError",
    "InputError",
    "Life",
    "LivesByPart",
    "Plan",
    "ReadingWarning",
    "Report",
    "Reports",
    "describe",
    "evaluate",
    "life",
    "plan",
    "report",
]
