"""One solve: the coordinator, the groups of nodes that it advances, and their snapshots."""
