"""The lower bound on the cost of any cover."""
