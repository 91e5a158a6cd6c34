"""From a file as someone saved it to a table of losses: cells, amounts, columns, rows."""
