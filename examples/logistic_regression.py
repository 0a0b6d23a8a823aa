"""Hospitals fit one logistic regression to their biopsies, without pooling them.

The table is Wolberg, Street and Mangasarian's (CC BY 4.0; see the README beside it). Its rows are
dealt out in order of cell size, so that no site could learn the model from its own.

    distopt solve examples/logistic_regression.py --graph graphs/abilene.edges --check
"""

from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

TABLE = Path(__file__).parent / "data/breast_cancer/wdbc.csv"


def read_biopsies() -> tuple[np.ndarray, np.ndarray]:
    """Standardised measurements, a row a biopsy, and 1 for malignant or -1 for benign."""
    table = np.loadtxt(TABLE, delimiter=",", skiprows=1)
    features = table[:, 1:]
    return (features - features.mean(axis=0)) / features.std(axis=0), 2 * table[:, 0] - 1


def build(graph: nx.Graph, ridge: float = 1.0) -> distopt.Problem:
    features, labels = read_biopsies()
    weights = cp.Variable(features.shape[1], name="weights")
    intercept = cp.Variable(name="intercept")
    # On a graph with more nodes than there are rows, the rest only relay.
    shares = np.array_split(np.argsort(features[:, 0], kind="stable"), min(len(graph), len(labels)))
    nodes = {}
    for site, rows in zip(graph, shares, strict=False):
        margins = cp.multiply(labels[rows], features[rows] @ weights + intercept)
        penalty = ridge / 2 * cp.sum_squares(weights) / len(shares)
        nodes[site] = distopt.Node(cp.Minimize(cp.sum(cp.logistic(-margins)) + penalty))
    return distopt.Problem(graph, nodes)
