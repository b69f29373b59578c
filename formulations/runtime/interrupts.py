"""Making sure that Ctrl-C ends a run, although libraries swallow a KeyboardInterrupt."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred_interrupt() -> Iterator[None]:
    """Hold Ctrl-C back until a `with` block or a decorated function ends.

    Every call of CasADi's Python wrappers needs this. They drop the interrupt, or turn it into a
    mere solver failure. A handler that Python did not install, as in a program that embeds it, is
    left alone.
    """
    if not callable(handler := _handler()):
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def watch_for_interrupt() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C sets, even if some solver then swallows the KeyboardInterrupt.

    A handler for Ctrl-C that the calling program has installed is left in place.
    """
    interrupted = threading.Event()
    if _handler() is not signal.default_int_handler:
        yield interrupted
        return

    def on_interrupt(*_: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _handler() -> object:
    """Return the handler of Ctrl-C, or None in a thread that cannot change it."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGINT) if is_main_thread else None
