"""What distopt raises. Every message names what is at fault and what to do about it."""


class DistoptError(Exception):
    """The base of every error that distopt raises on purpose."""


class ModelError(DistoptError, ValueError):
    """The model, its data or an option cannot be used as given."""


class GraphError(DistoptError, ValueError):
    """A graph or graph file cannot be read, or does not fit the model."""


class ClusterError(DistoptError, RuntimeError):
    """The cluster could not be reached, or a run could not survive a failure in it."""
