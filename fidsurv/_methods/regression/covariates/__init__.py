"""From a table and a formula to a design matrix. Start at `table`."""
