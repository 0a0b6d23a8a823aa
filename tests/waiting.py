import time


def wait_until(condition, seconds=120):
    """The condition's first true value. The limit is generous: it catches hangs, not slowness."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.05)
    return value
