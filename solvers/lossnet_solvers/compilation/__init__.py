"""A shorter way from a Python function to machine code than numba's own, and a safer cache."""

import threading

one_off = threading.Event()
"""Set while the process does a single job, so that code it runs briefly is not worth compiling."""
