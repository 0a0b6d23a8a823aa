"""Graph files in, networkx graphs out."""
