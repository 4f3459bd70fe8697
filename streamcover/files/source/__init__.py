"""Turns a path into chunks of bytes, and those into lines of text.

Each step is an iterator, so a file of any size, or a pipe that never ends, needs little memory.
Compression and containers are recognised by their first bytes, and not by the file's name.
"""
