from dataclasses import dataclass, field
from enum import Enum
from typing import Literal

import numpy as np
import pytest
from funnelflow.runtime import BadInput
from funnelflow.runtime.messages import codec
from funnelflow.runtime.messages.conforming import conform
from funnelflow.runtime.messages.schema import describe


class Side(Enum):
    LEFT = 1
    RIGHT = 2


@dataclass
class Point:
    x: float


@dataclass
class Order:
    at: Point
    path: np.ndarray | None = None
    side: Side = Side.LEFT
    mode: Literal["slow", "fast"] = "slow"
    size: tuple[int, float] = (0, 0.0)
    gains: dict[int, float] = field(default_factory=dict)
    count: int | float = 0
    data: bytes = b""


def test_fields_arrive_as_an_actor_would_have_sent_them():
    order = Order(Point(1.0), np.array([[1.0, 2.0]]), Side.RIGHT, "fast", (3, 4.0), {7: 1.0}, 5, b"\0")
    typed = {"data": b"\0", "count": 5, "gains": {"7": 1}, "size": [3, 4], "mode": "fast", "side": 2, "path": [[1, 2]]}
    for given in (typed | {"at": {"x": 1}}, codec.decode(codec.encode(order))):
        assert codec.encode(conform(given, describe(Order), "arm/order")) == codec.encode(order)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"at": {}}, "Order.at needs the field 'x'"),
        ({"at": 1.0}, "Order.at must be a mapping of its fields"),
        ({"at": {"x": "1"}}, "Order.at.x must be float"),
        ({"at": {"x": True}}, "Order.at.x must be float"),
        ({"pth": None}, "Did you mean 'path'"),
        ({"path": [[1], [1, 2]]}, "rows of one length"),
        ({"path": [None]}, "must be a number"),
        ({"side": True}, "unknown value True"),
        ({"mode": "quick"}, "Choose from: slow, fast"),
        ({"size": [1]}, "a list of 2"),
        ({"size": [1.5, 1]}, r"Order.size\[0\] must be int"),
        ({"gains": {"one": 1}}, "a key of Order.gains"),
        ({"data": "text"}, "must be bytes"),
    ],
)
def test_a_value_of_another_type_is_refused_by_its_place(change, words):
    with pytest.raises(BadInput, match=f"^arm/order: .*{words}"):
        conform({"at": {"x": 1}} | change, describe(Order), "arm/order")


def test_another_dataclass_is_refused_though_its_fields_fit():
    with pytest.raises(BadInput, match="takes Point, not Speed"):
        conform({"x": 1.0}, describe(Point), "arm/goal", "Speed")
