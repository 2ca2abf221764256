"""A signal ends a program, even if it lands where Python drops exceptions."""

import signal
import time

import pytest

from bss_tracking_ros.core.interrupts import handling, interrupt, resending_lost_interrupts


def test_an_interrupt_in_a_finalizer_is_not_lost():
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    with (
        pytest.raises(KeyboardInterrupt),
        handling(interrupt, signal.SIGTERM),
        resending_lost_interrupts(),
    ):
        Interrupted()
        for _ in range(1000):  # the interrupt ends this
            time.sleep(0.01)


def test_a_second_signal_spares_the_clean_up_and_the_earlier_handler_returns():
    earlier, cleaned_up = signal.getsignal(signal.SIGTERM), False
    with pytest.raises(KeyboardInterrupt), handling(interrupt, signal.SIGTERM):
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            cleaned_up = True
    assert cleaned_up
    assert signal.getsignal(signal.SIGTERM) == earlier
