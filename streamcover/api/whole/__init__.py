"""/v2, in which any replica answers for the whole deployment.

A route puts one or more questions (`questions.py`) to the partitions. `fanout.py` answers those for
this replica's partitions directly, and sends the others to their owners (`peers.py`). Both ends run
the same `Question.answer`, on the partitions in `local.py`. The route then joins the answers
(`joins.py`).

Each partition is read at a committed moment of its own, so a reply says at which `seq` each part
was read. During an upgrade the owners are of different releases. A question's class name and its
fields are sent between them, and so must not be renamed.
"""
