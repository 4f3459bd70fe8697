"""One reader for each format of graph file, and `detect.py`, which chooses among them.

A reader yields events with their line numbers, and reports faults through its file's `Report`.
"""
