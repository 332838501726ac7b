"""pyzmq's compiled methods, called directly. Its wrappers and enums cost as much as the work."""

from collections.abc import Callable
from typing import Any, NamedTuple

import zmq

from . import may_use_tricks


class SocketCalls(NamedTuple):
    """Each takes the socket first."""

    send: Callable[..., Any]
    receive: Callable[..., Any]


def choose_socket_calls(inbox: "zmq.Socket[bytes]") -> SocketCalls:
    """Try the compiled methods on a PULL socket that is not bound yet, which can neither send nor receive."""
    public = SocketCalls(zmq.Socket.send, zmq.Socket.recv)
    if not may_use_tricks():
        return public
    try:
        compiled: Any = vars(zmq)["backend"].Socket
        direct = SocketCalls(compiled.send, compiled.recv)
        is_alike = _error_of(direct.send, inbox, b"") == _error_of(public.send, inbox, b"")
        is_alike = is_alike and _error_of(direct.receive, inbox, int(zmq.NOBLOCK)) == zmq.EAGAIN
    except (KeyError, AttributeError, TypeError):
        return public
    return direct if is_alike else public


def _error_of(call: Callable[..., Any], *arguments: Any) -> int | None:
    try:
        call(*arguments)
    except zmq.ZMQError as error:
        return error.errno
    return None
