"""From a file as someone saved it, through its format and its shape, to a table of losses."""
