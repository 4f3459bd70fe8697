"""Moves a deployment's state to other engines, another routing or another cluster.

All of these are one operation: read the stored graphs, divide them among the engines that the
present settings call for, and store the result. No old input is needed.

The first half writes nothing to Kafka. `source` loads the old engines one at a time, `divide`
sorts what they hold, `build` makes the new ones, and `inputs` decides where the input goes on. All
that is to be written waits in a temporary file, the `spill`. So whatever could refuse the move does
so before anything has changed, and `plan` can show the exact result.

The second half is `switch`. It writes each new state beside the old one, as a snapshot is written,
and publishes the new cover under the signal of a rebuild. One last transaction then replaces all
the heads. Until that commits, every old state is whole, so an interrupted move needs no recovery:
it is run again from the beginning, with any settings.
"""
