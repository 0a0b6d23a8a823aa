"""Sites fit one regression together, and each reads only its own CSV, on the host where it runs.

distopt solve examples/site_data.py --check

Node n reads FOLDER/n.csv, whose last column is the outcome. The files in sites/ are made up.
"""

from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

SITES = str(Path(__file__).resolve().parent / "sites")


def build(
    graph: nx.Graph | None = None, folder: str = SITES, features: int = 3, ridge: float = 0.1
) -> distopt.Problem:
    weights = cp.Variable(features, name="weights")  # made out here, so common to the sites

    def site(label: object) -> distopt.Node:
        """Runs in the node's actor. The driver never opens the file."""
        rows = np.loadtxt(Path(folder, f"{label}.csv"), delimiter=",", skiprows=1, ndmin=2)
        offset = cp.Variable(name="offset")  # made in here, so the site's own
        misfit = rows[:, :-1] @ weights + offset - rows[:, -1]
        return distopt.Node(cp.Minimize(cp.sum_squares(misfit) + ridge * cp.sum_squares(weights)))

    return distopt.Problem(nx.cycle_graph(4) if graph is None else graph, site)
