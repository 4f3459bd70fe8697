"""One module for each format of graph file, and the choice among them."""
