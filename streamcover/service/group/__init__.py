"""The consumer group, which decides which replica owns each partition and which keep standbys.

In each rebalance, every replica reports what it holds in memory (`messages.py`). The group's leader
plans the new assignment from those reports (`assignor.py`). `membership.py` takes part in this
protocol, and `partitions.py` carries out the result by the table in `roles.py`. Read that table
first.

The group only decides who should own a partition. Fencing is what keeps two owners from both
committing. So partitions keep running through a rebalance, and while the coordinator is down.

`admission.py` tests a replica before it joins. `directory.py` finds owners for the query API.
"""
