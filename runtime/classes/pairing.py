"""`@paired`: two inputs whose messages wait in State until they can be matched by their timestamps."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

from ..actor import MARK, Actor, InputMark, PairMark, State
from ..messages import codec

STATE_PREFIX = "_waiting_"
MOST_MESSAGES = 1024  # that wait at one input
MOST_BYTES = 32 * 1024**2

# Each message's timestamp, and the message encoded. So it is cheap to save, new code reads it as its own version
# of the type, and a partner that serves twice is not one that a handler has written to.
Waiting = list[list[Any]]


def take_decided(firsts: Waiting, seconds: Waiting, within: float) -> tuple[list[Any], list[Any] | None] | None:
    """The oldest of `firsts` with its nearest partner, if any, as soon as no nearer one can come."""
    if not firsts:
        return None
    stamp = firsts[0][0]
    has_gone_back = firsts[-1][0] < stamp - within  # the sender's clock has, so it may never come here again
    if not (has_gone_back or (seconds and seconds[-1][0] >= stamp)):
        return None
    nearest = min(seconds, key=lambda entry: abs(entry[0] - stamp), default=None)
    while not has_gone_back and len(seconds) > 1 and seconds[1][0] <= stamp:
        del seconds[0]
    return firsts.pop(0), nearest if nearest and abs(nearest[0] - stamp) <= within else None


def trim(waiting: Waiting) -> bool:
    """Drop the oldest of too many. Two always stay, since the nearest may be on either side."""
    count, size = len(waiting), sum([len(payload) for _, payload in waiting])
    while len(waiting) > MOST_MESSAGES or (size > MOST_BYTES and len(waiting) > 2):
        size -= len(waiting.pop(0)[1])
    return len(waiting) < count


class Pairing:
    def __init__(self, method: str, mark: PairMark, kinds: dict[str, Any]) -> None:
        """`kinds` has the type of each of the two inputs."""
        self._method, self._within, self._kinds = method, mark.within, kinds
        self._stamps = dict(zip(kinds, mark.by, strict=True))
        for port, stamp in self._stamps.items():
            fields = codec.field_types(kinds[port]) if hasattr(kinds[port], "__dataclass_fields__") else {}
            if fields.get(stamp) not in (float, int):
                fix = 'Name the timestamps, as in by="stamp" or by=("stamp", "time").'
                raise TypeError(f"{kinds[port].__name__} has no field {stamp!r} that is a number. {fix}")

    def members(self) -> dict[str, Any]:
        """What the class gains: for each input, its handler and its State."""
        members: dict[str, Any] = {}
        for port in self._kinds:
            members[port], members[_field(port)] = self._make_handler(port), State([])
            members[_field(port)].name = _field(port)
        return members

    def _make_handler(self, port: str) -> Callable[..., Any]:
        async def handler(actor: Actor, message: Any) -> None:
            await self._receive(actor, port, message)

        handler.__annotations__["message"] = self._kinds[port]
        setattr(handler, MARK, InputMark(optional=False))
        return handler

    async def _receive(self, actor: Actor, port: str, message: Any) -> None:
        (first, first_kind), (second, second_kind) = self._kinds.items()
        stamp, waiting = getattr(message, self._stamps[port]), getattr(actor, _field(port))
        if not (isinstance(stamp, Real) and math.isfinite(stamp)):
            return self._warn(actor, f"a message on {port!r} is dropped, since its timestamp is no finite number")
        waiting.append([stamp, codec.encode(message)])
        within = getattr(actor, self._within) if isinstance(self._within, str) else self._within
        while decided := take_decided(getattr(actor, _field(first)), getattr(actor, _field(second)), within):
            (_, payload), partner = decided
            if partner is None:
                self._warn(actor, f"a message on {first!r} is dropped, since {second!r} has none within {within:g}")
                continue
            pair = (
                codec.builder(first_kind)(codec.decode(payload)),
                codec.builder(second_kind)(codec.decode(partner[1])),
            )
            await getattr(actor, self._method)(*pair)
        if trim(waiting):
            self._warn(actor, f"the oldest message on {port!r} is dropped, since the other input is silent or behind")

    def _warn(self, actor: Actor, text: str) -> None:
        if text not in (said := vars(actor).setdefault("_flow_said", set())):
            said.add(text)
            actor.log.warning("%s: %s. This is said once.", self._method, text)


def _field(port: str) -> str:
    return STATE_PREFIX + port
