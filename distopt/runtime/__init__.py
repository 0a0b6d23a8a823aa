"""Running a method: groups of nodes, their actors and links, and the coordinator."""
