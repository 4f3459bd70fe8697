"""One partition on one replica, from its input to its commits.

`runner.py` owns the partition's life cycle. It takes the partition over, restores its engine, and
starts the loop. After a transient failure it takes the same steps again, so recovery needs no code
of its own. While another replica owns the partition, it runs `follower.py` to keep a standby.

`input.py` fetches records ahead of the loop. `loop.py` takes a batch of them, applies it in the
engine's thread, and commits the result. It has the parts that engines and the router share.
`engine_loop.py` adds what an engine does, and `routed_loop.py` what changes behind a router.

Queries reach the engine through `control.py`. The loop answers them between commits, so that they
see only committed state. `shared.py` and `room.py` divide the replica's processors and memory among
its partitions. Each of the other modules is one side task of the runner or the loop.
"""
