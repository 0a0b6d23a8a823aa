"""A file for each format with a grammar of its own. `choice.parse` is the way in."""
