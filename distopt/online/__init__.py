"""Drift-plus-penalty in one process, with neither cvxpy nor Ray."""
