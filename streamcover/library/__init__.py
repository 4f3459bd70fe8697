"""The engine as a Python library, with no Kafka. Import its names from `streamcover`.

There are two ways in. `Engine` (`engine.py`) keeps the cover of a changing graph, and turns each
call into an event for the same core that the service runs. `solve` (`static.py`) covers a whole
graph at once, and then searches for a cheaper cover until its time is up (`search.py`).

`solve` takes many kinds of object. `graphs.py` recognises them by their attributes, so that no
other library has to be imported, and reduces each to a `GivenGraph`. Tables are read by the rules
in `streamcover.layouts`, as files are. Where a file would get a note, the caller gets a warning.

Both ways give a `Certificate`. Its `verify` checks the cover and the lower bound in plain Python,
so that a user need not trust the engine.
"""
