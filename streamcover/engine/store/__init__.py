"""A partition's graphs: their vertices and edges, who serves each edge, and when it expires."""
