"""The one way to start or join Ray, for a solve and for a script that shares a cluster with it."""

from distopt.cluster.startup.connection import connected

__all__ = ["connected"]
