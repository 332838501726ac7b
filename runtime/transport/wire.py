"""The only sockets that reach beyond this machine. Both ends must prove a key that the graph names."""

import asyncio
import ipaddress
import logging
import socket
from collections.abc import Callable
from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator

from ..config.hosts import Site, read_key
from ..problems import BadInput

log = logging.getLogger("actor.network")


class Wire:
    def __init__(
        self, name: str, sites: dict[str, Site], secret: bytes, receive: Callable[[list[bytes]], None]
    ) -> None:
        self._receive = receive
        self._loop = asyncio.get_running_loop()
        keys = {host: read_key(site.key, "public") for host, site in sites.items() if host != name}
        self._known = set(keys.values())
        self._has_refused = False
        self._context = zmq.Context()
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback("funnelflow", self)

        self._inbox = self._socket(zmq.PULL, secret)
        self._inbox.curve_server = True
        self._inbox.zap_domain = b"funnelflow"
        try:
            self._inbox.bind(f"tcp://{listening_address(name, sites)}")
        except (zmq.ZMQError, OSError) as error:
            self._authenticator.stop()
            self._context.destroy(linger=0)
            cause = f"cannot listen on {sites[name].address}: {error.strerror}. Is it this computer's, and free?"
            raise BadInput(f"--host {name}", cause) from None
        self._loop.add_reader(self._inbox.fd, self._drain)
        self._loop.call_soon(self._drain)
        self._peers = {host: self._socket(zmq.PUSH, secret) for host in keys}
        for host, peer in self._peers.items():
            peer.curve_serverkey = keys[host]
            peer.immediate = 1
            peer.connect_timeout = 500
            peer.connect(f"tcp://{sites[host].address}")

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator asks this, from its own thread."""
        if key not in self._known and not self._has_refused:
            self._has_refused = True
            log.warning("refused a peer, whose key is none of the graph's")
        return key in self._known

    def send(self, host: str, frame: bytes) -> bool:
        try:
            self._peers[host].send(frame, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def close(self) -> None:
        self._loop.remove_reader(self._inbox.fd)
        self._authenticator.stop()
        self._context.destroy(linger=200)

    def _socket(self, kind: int, secret: bytes) -> Any:
        made = self._context.socket(kind)
        made.curve_secretkey = secret
        made.curve_publickey = zmq.curve_public(secret)
        made.sndhwm = made.rcvhwm = 0
        # Drop a silent connection soon. TCP would back off for minutes, and then deliver stale data.
        made.heartbeat_ivl = 200
        made.heartbeat_timeout = 1000
        return made

    def _drain(self) -> None:
        frames = []
        while not self._inbox.closed and self._inbox.get(zmq.EVENTS):
            frames.append(self._inbox.recv())
        self._receive(frames)


def listening_address(name: str, sites: dict[str, Site]) -> str:
    """Debian and Ubuntu give a computer's own name a loopback address, which no other computer can reach."""
    host, _, port = sites[name].address.partition(":")
    address = socket.gethostbyname(host)
    others = [site.address.partition(":")[0] for other, site in sites.items() if other != name]
    if host not in (address, "localhost") and _is_loopback(address) and not all(map(_is_loopback, others)):
        log.info("here %s means loopback, so this host listens on all of its interfaces", host)
        address = "*"
    return f"{address}:{port}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(socket.gethostbyname(host)).is_loopback
    except OSError:
        return False
