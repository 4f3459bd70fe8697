"""The read-only HTTP API over the committed state.

`app.py` checks a request's token, queues it, and calls its route from `routes.py`. A route reads an
engine between two commits and in that engine's thread, so it sees only what subscribers can see. A
read holds up the partition's input, so most are short and `pages.py` bounds their size.

The two versions read engines in the same way, and differ in what they promise:

- /v1 (`queries.py`, `scope.py`) answers for this replica's partitions alone. It gives one part for
  each, and lists the partitions that it could not read.
- /v2 (`whole`) asks every partition's owner, and joins the parts. It fails if one is missing,
  unless the request allows that.

`parameters.py` and `models.py` declare the requests and the replies. The docstrings of the replies
become the text of the OpenAPI document.
"""
