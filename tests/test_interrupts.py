"""Ctrl-C while a kernel runs. Left to Python, that is a `SystemError` or a crash."""

import signal
import sys
from contextlib import suppress

import pytest

import ranbus
from ranbus.interrupts import Interrupts
from ranbus_broker import Pricing

PROGRAM = """
import collections, ctypes, signal, sys
import numba, numpy as np
from ranbus.interrupts import Interrupts

Pair = collections.namedtuple("Pair", "first second")
send = getattr(ctypes.CDLL(None), "raise")
send.argtypes, send.restype = [ctypes.c_int], ctypes.c_int

@numba.njit
def arrays(number):
    send(number)
    return np.ones(2), np.ones(3)

@numba.njit
def named(number):
    send(number)
    return Pair(1.0, 2.0), 3.0

@numba.njit
def listed(number):
    send(number)
    return Pair(numba.typed.List([1.0]), 2.0), 3.0

for kernel in arrays, named, listed:
    kernel(0)
    try:
        with Interrupts(wanted=True):
            first, _ = kernel(int(signal.SIGINT))
            len(first)
            print("went on")
    except KeyboardInterrupt:
        print("interrupted", sys.getprofile(), signal.getsignal(signal.SIGINT).__name__)
"""


def test_the_interrupt_comes_as_soon_as_the_kernel_has_returned(commands):
    out, _ = commands.finish(commands.program(sys.executable, "-c", PROGRAM))
    assert out == "interrupted None default_int_handler\n" * 3


class Pressing:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("where", ["a library", "a finalizer"])
def test_a_run_stops_at_once_though_the_interrupt_is_swallowed(where):
    class Deaf(Pricing):
        def prices(self, market):
            if market.slot == 1 and where == "a finalizer":
                Pressing()
            elif market.slot == 1:
                with suppress(KeyboardInterrupt):
                    signal.raise_signal(signal.SIGINT)
            return market.list_price

    with pytest.raises(KeyboardInterrupt):
        ranbus.simulate("fig14", engine="sim", set={"pricing.policy": Deaf}, out="out")
    assert (ranbus.load("out").status, ranbus.load("out").finished) == ("interrupted", {0: 1})


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_an_object_that_the_interrupt_left_half_made_is_freed_in_silence():
    class Writer:
        def open(self, file):
            self.file = file

        def __del__(self):
            self.file.close()

    with pytest.raises(KeyboardInterrupt), Interrupts():
        Writer().open(signal.raise_signal(signal.SIGINT))


@pytest.mark.parametrize("slot", [0, 1])
def test_an_interrupt_that_turns_into_another_error_is_no_failure(slot):
    class Disguising(Pricing):
        def prices(self, market):
            try:
                if market.slot == slot:
                    signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise SystemError("returned a result with an exception set") from None
            return market.list_price

    with pytest.raises(KeyboardInterrupt):
        ranbus.simulate("fig14", engine="sim", set={"pricing.policy": Disguising}, out="out")
    assert ranbus.load("out").status == "interrupted"
