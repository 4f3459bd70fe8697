"""What a table's columns and cells mean.

The file readers and the library both take tables, and must understand them alike. The rules are
here, and work on names and cells as text. Nothing in this package opens a file.
"""
