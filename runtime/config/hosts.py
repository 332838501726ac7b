"""The `hosts` of a graph file, and their keys."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from ...documents import Node, read_text
from ..messages.params import convert
from ..problems import BadInput, Where

KEY = re.compile(r"""(public|secret)-key\s*=\s*"([0-9a-zA-Z.:+=^!/*?&<>()\[\]{}@%$#-]{40})\"""")


@dataclass(frozen=True)
class Site:
    address: str  # HOST:PORT, on which it listens
    key: Path  # its public key

    @classmethod
    def read(cls, name: str, node: Node) -> "Site":
        keys = node.entries(f"host {name!r}", ("address", "key"))
        if "key" not in keys:
            cause = f"host {name!r} has no key, and nothing listens without one. Run `funnelflow keygen {name}`"
            raise BadInput(node.where, f"{cause}, and add `key: {name}.key`.")
        address = keys.get("address", Node(None, node.where))
        match = re.fullmatch(r"(?:tcp://)?([\w.-]+:([0-9]{1,5}))", str(address.value))
        if not match or not 0 < int(match[2]) < 65536:
            raise BadInput(address.where, f"write the address of host {name!r} as in `address: 192.168.1.20:7400`")
        return cls(match[1], convert(keys["key"], Path, f"the key of host {name!r}"))


def read_key(path: Path, kind: str) -> bytes:
    """The public or the secret key in one of ZeroMQ's certificate files."""
    keys = dict(KEY.findall(read_text(path, 1024**2)))
    if kind not in keys:
        raise BadInput(path, f"it holds no {kind} key. Make one with `funnelflow keygen`.")
    return keys[kind].encode()


def read_secret(name: str, site: Site, path: Path | None) -> bytes:
    import zmq

    path = path or site.key.with_suffix(".key_secret")
    secret = read_key(path, "secret")
    if path.stat().st_mode & 0o077:
        raise BadInput(path, f"other users may read this secret. Run `chmod 600 {path}`.")
    if zmq.curve_public(secret) != read_key(site.key, "public"):
        raise BadInput(path, f"this is not the secret of {site.key}, the key of host {name!r}. Give --secret FILE.")
    return secret


def make_keys(name: str, folder: Path) -> tuple[Path, Path]:
    """The files of the public key and of the secret."""
    import zmq

    if not re.fullmatch(r"\w[\w-]*", name):
        raise BadInput(Where("NAME"), f"{name!r} cannot name a host. Use letters, digits, _ and -.")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = (folder / f"{name}.key", folder / f"{name}.key_secret")
    text = f'curve\n    public-key = "{public}"\n'
    if taken := [path for path in paths if path.exists()]:
        raise BadInput(taken[0], "this key exists. Remove both of its files first, if you mean to replace it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, mode, content in zip(
            paths, (0o644, 0o600), (text, f'{text}    secret-key = "{secret}"\n'), strict=True
        ):
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(content)
    except OSError as error:
        raise BadInput(folder, f"cannot write a key here: {error.strerror}. Choose another folder.") from None
    return paths
