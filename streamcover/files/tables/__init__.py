"""From lines to the rows and cells of a table."""
