"""The verification report: one HTML page. Importing this package loads plotnine."""

from tableval.report.triggers.writing import write_triggers
from tableval.report.writing import write_report

__all__ = ["write_report", "write_triggers"]
