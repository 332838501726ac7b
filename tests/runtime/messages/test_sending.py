from dataclasses import dataclass, make_dataclass
from enum import Enum
from typing import Any, Literal

import numpy as np
import pytest
from funnelflow.runtime import Actor, Output, on
from funnelflow.runtime.testing import Harness
from numpy.typing import NDArray


@dataclass(frozen=True)
class Inner:
    x: float


class Corner(Enum):
    TOP = (0, 1)


async def arrivals(kind, *messages):
    async with Harness(type("Sender", (Actor,), {"out": Output(kind)})) as harness:
        for message in messages:
            await harness.actor.out.send(message)
    return harness.sent["out"]


async def through_field(hint, *values):
    kind = make_dataclass("Reading", [("load", hint)])
    return [message.load for message in await arrivals(kind, *map(kind, values))]


@pytest.mark.parametrize(
    ("kind", "value"),
    [(float, 0.0), (float, np.float32(2)), (int, 0), (str, ""), (bool, False), (bytes, b""),
     (np.ndarray, np.eye(2)), (NDArray[np.float64], np.eye(2))],
)  # fmt: skip
async def test_a_plain_value_is_a_message(kind, value):
    class Relay(Actor):
        out = Output(kind)

        @on
        async def into(self, message: kind) -> None:
            await self.out.send(message)

    async with Harness(Relay) as relay:
        await relay.send("into", value)
        with pytest.raises(TypeError, match=r"output 'out' sends \w+, not list"):
            await relay.actor.out.send([1.0])
    assert np.array_equal(relay.sent["out"], [value])


@pytest.mark.parametrize(
    ("hint", "value"),
    [(float, 3), (float, np.float32(1.5)), (int, np.int8(1)), (bool, np.True_), (float | None, None),
     (list[float], [1.0, 2, np.float64(3)]), (tuple[int, str], (1, "a")), (dict[int, Inner], {1: Inner(1.0)}),
     (Any, {"a": [1, None]}), (Literal["a"], "a"), (dict[Corner, Corner], {Corner.TOP: Corner.TOP})],
)  # fmt: skip
async def test_a_value_that_fits_arrives_with_no_warning(hint, value, caplog):
    assert await through_field(hint, value, value) == [value, value]
    assert not caplog.records


@pytest.mark.parametrize(
    ("hint", "value"),
    [(float, "1.5"), (float, None), (int, 1.5), (np.ndarray, [1.0]), (Inner, None), (Inner, Inner("x")),
     (list[Inner], None), (list[float], [1.0] * 50 + [None, 1.0]), (tuple[int, int], (1, 2, 3)),
     (tuple[str, ...], "abc"), (dict[str, Inner], 3), (dict[str, int], {1: 1}), (Corner, "top"), (Literal["a"], "b")],
)  # fmt: skip
async def test_a_value_of_the_wrong_type_arrives_and_its_field_is_named_once(hint, value, caplog):
    assert await through_field(hint, value, value) == [value, value]
    (warning,) = caplog.messages
    assert "output 'out'" in warning and "Reading.load" in warning


async def test_a_field_that_was_warned_of_is_still_checked_for_what_cannot_arrive():
    with pytest.raises(TypeError, match="cannot send the key"):
        await through_field(float, None, {(1, 2): 3})


class Metres(np.ndarray):
    pass


@pytest.mark.parametrize(("hint", "value"), [(np.ndarray, np.ones(1).view(Metres)), (Any, Inner(1.0))])
async def test_a_value_that_arrives_without_its_class_is_named(hint, value, caplog):
    await through_field(hint, value)
    assert "Reading.load" in caplog.text


LOOP = []
LOOP.append(LOOP)


@pytest.mark.parametrize(
    ("hint", "value"),
    [(np.ndarray, np.ma.masked_less([1.0, -1.0], 0)), (float, np.ma.masked), (np.ndarray, np.array([None])),
     (np.ndarray, np.zeros(1, [("a", "f8")])), (dict, {(1, 2): 3}), (Any, [{"a": {Inner(1.0): 3}}]),
     (dict[str, Any], {"__ndarray__": "f8"}), (int, 2**64), (float, 1j),
     (str, "\ud800"), (list[int], {1}), (int, np.datetime64(1, "ns")), (float, np.longdouble(1)), (Any, LOOP)],
    ids=lambda _: "",
)  # fmt: skip
async def test_a_value_that_cannot_arrive_fails_at_the_sender_by_name(hint, value):
    with pytest.raises((TypeError, ValueError, OverflowError), match=r"output 'out': in Reading\.load.*cannot send"):
        await through_field(hint, value)
