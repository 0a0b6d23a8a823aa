"""A file for each format with a grammar of its own. `choice.parse_text` is the way in."""
