"""Edge lists and tables: one row a link, in any dialect. `parse.parse_table` is the way in."""
