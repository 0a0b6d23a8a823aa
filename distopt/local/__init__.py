"""A node's subproblem, compiled once and solved each slot. The only caller of solvers."""
