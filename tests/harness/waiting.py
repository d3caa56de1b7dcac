"""Waiting for an outcome, with a bound."""
import time


def wait_until(predicate, what, timeout=60, interval=0.1):
    """Returns the first true value of predicate(). `what` completes the sentence "waiting until ..."."""
    deadline = time.monotonic() + timeout
    while not (value := predicate()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up after {timeout} s waiting until {what}")
        time.sleep(interval)
    return value
