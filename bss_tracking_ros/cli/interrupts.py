"""Make Ctrl-C and SIGTERM end a command, wherever they land."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_RETRY = 0.01  # seconds


@contextmanager
def interruptible() -> Iterator[None]:
    """Both raise KeyboardInterrupt.

    Python drops an exception in a finalizer, and Numba's compiler runs many. An interrupt that was
    dropped there is sent again.
    """
    hook, retries = sys.unraisablehook, list[threading.Timer]()

    def resend(lost: "sys.UnraisableHookArgs") -> None:
        if lost.exc_type is not KeyboardInterrupt:
            hook(lost)
            return
        retries.append(threading.Timer(_RETRY, _thread.interrupt_main, [signal.SIGTERM]))
        retries[-1].start()

    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = resend
    try:
        yield
    finally:
        for retry in retries:
            retry.cancel()
        sys.unraisablehook = hook
        signal.signal(signal.SIGTERM, handler)
