"""Formats that list vertices and edges with named attributes, and are read whole."""
