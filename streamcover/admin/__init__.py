"""What the operator's commands do. `cli` parses their options and prints their results.

Each command opens a `Deployment`, and reads the stored state with the service's own code
(`stored.py`). Commands that only read, such as `doctor`, `inspect`, `audit` and `export`, fence no
one and are safe beside a running service.

`accept-gap`, `reset`, `prune` and `move` change the state, and need the service to be stopped. Each
first makes a plan, which writes nothing and is shown to the operator. To carry it out, the command
takes partitions over as a replica would (`takeover.py`), checks that they still match the plan, and
commits. Resending dead letters also has a plan, but writes only input, so the service may keep
running.

`shell.py` and `apply_status.py` belong to `streamcover apply`, which is a subscriber.
"""
