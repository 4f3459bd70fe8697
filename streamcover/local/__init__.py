"""A local Apache Kafka broker, and the demo that runs on it.

`runtime.py` finds Java, and fetches Kafka's jars into the user's cache the first time. `broker.py`
runs them on loopback, for `streamcover broker`, the demo and the tests. Every process is started as
a `Child` (`process.py`), which ends when its parent does, so that no broker is left behind.

`demo.py` starts a broker and the service, and uses them through the public client, as a user would.
`scenario.py` makes up the events and checks the cover, and `view.py` shows the progress.
"""
