"""What a person sees of a run, and the files that keep it."""

from distopt.report.saving import check_output, check_report

__all__ = ["check_output", "check_report"]
