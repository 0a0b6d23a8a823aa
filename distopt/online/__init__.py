"""Drift-plus-penalty in one process, with neither cvxpy nor Ray."""

from distopt.online import theorem

__all__ = ["theorem"]
