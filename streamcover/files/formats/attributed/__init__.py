"""Formats that list vertices and edges with named attributes, such as GraphML and DOT.

An edge may come before its vertices, so each reader holds the whole file as a `Network`.
`network.py` then picks the ids, costs and demands from the attributes, by the same rules for all.
"""
