"""Make Ctrl-C and SIGTERM end a program, wherever they land."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_RESEND_DELAY = 0.01  # seconds, in which the code that dropped an interrupt returns


@contextmanager
def handling(handler: Callable[..., object], *signals: int) -> Iterator[None]:
    """Give these signals to `handler`, and afterwards to their earlier handlers again."""
    with ExitStack() as stack:
        for number in signals:
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


@contextmanager
def resending_lost_interrupts() -> Iterator[None]:
    """Call SIGTERM's handler again whenever Python has dropped a KeyboardInterrupt.

    Python drops an exception that is raised in a finalizer or in a callback from C, and Numba's
    compiler runs many of both.
    """
    earlier_hook, timers = sys.unraisablehook, list[threading.Timer]()

    def resend(lost: "sys.UnraisableHookArgs") -> None:
        if lost.exc_type is not KeyboardInterrupt:
            earlier_hook(lost)
            return
        timers.append(threading.Timer(_RESEND_DELAY, _thread.interrupt_main, [signal.SIGTERM]))
        timers[-1].start()

    sys.unraisablehook = resend
    try:
        yield
    finally:
        for timer in timers:
            timer.cancel()
        sys.unraisablehook = earlier_hook


def interrupt(*_: object) -> None:
    """A signal handler that raises KeyboardInterrupt, but not in the clean-up after one."""
    if not isinstance(sys.exc_info()[1], KeyboardInterrupt):
        raise KeyboardInterrupt
