"""End the process after a time, even if it is stuck in C code that holds the interpreter's lock.

No Python thread or signal handler runs then, so this has a POSIX timer call `_exit(0)` itself.
"""

import ctypes
import sys
import time

_SIGEV_THREAD = 2


class _Event(ctypes.Structure):
    """Linux's `struct sigevent`, padded beyond its real size."""

    _fields_ = (
        ("value", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("rest", ctypes.c_char * 64),
    )


def exit_within(seconds: int) -> None:
    """Exit with status 0 after `seconds`, if still running. It works only on Linux."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "timer_create"):
        return
    event = _Event(notify=_SIGEV_THREAD, function=ctypes.cast(libc._exit, ctypes.c_void_p))
    timer = ctypes.c_void_p()
    if libc.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)) == 0:
        libc.timer_settime(timer, 0, (ctypes.c_long * 4)(0, 0, seconds, 0), None)
