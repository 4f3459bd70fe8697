"""A deployment's topics: what they are, what is wrong with them, and how they are created.

`catalog.py` asks the cluster to describe them, and the answers are called `Facts`. `checks.py`
judges those facts with no I/O, so the service and `doctor` reach the same verdict. `creation.py`
creates the topics that are missing. The service never changes a topic that exists.
"""
