import os
import time

PATIENCE = float(os.environ.get("TEST_PATIENCE", 120))


def wait_until(condition, what, timeout=PATIENCE, interval=0.1):
    """Return the first true value of `condition()`, or fail naming `what`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(interval)
    return value
