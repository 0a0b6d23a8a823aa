"""Cutting a hypergraph in two, across few nets.

It is multilevel: merge neighbours, cut the small hypergraph, then unmerge and improve the cut. The
libraries that do this lack wheels for ARM or Windows.
"""
