"""The verification report: one HTML page. Importing this package loads plotnine."""

from tableval.report.writing import write_report

__all__ = ["write_report"]
