"""A cure for a fault in CPython's TLS (github.com/python/cpython/issues/148594).

A call that fails on one connection leaves its error in OpenSSL's queue for that thread. With a
recent OpenSSL, every healthy connection of the thread then raises that error too, so one
peer that hangs up would cut off a whole Dask cluster.
"""

import ssl
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any


def _emptying_the_queue(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return method(*arguments, **keywords)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except OSError:
            # Python has no call for it, but empties the queue when it reports this failure.
            with suppress(ssl.SSLError):
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no such cipher")
            raise

    return call


@cache
def confine_tls_errors() -> None:
    """Keep each error to its own connection, also for those of this process that are open."""
    for name in ("do_handshake", "read", "send", "write", "unwrap"):
        setattr(ssl.SSLSocket, name, _emptying_the_queue(getattr(ssl.SSLSocket, name)))


def dask_setup(node: object) -> None:
    """Apply the cure in a Dask worker or nanny that preloads this module."""
    confine_tls_errors()
