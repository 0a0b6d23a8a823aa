"""Starting or joining a Ray cluster, with Ray kept to itself."""
