from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import msgpack
import numpy as np
import pytest
from funnelflow.runtime.messages import codec, state
from funnelflow.runtime.messages.schema import describe, difference
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays


class Colour(Enum):
    RED = "red"


@dataclass(frozen=True)
class Inner:
    colour: Colour
    pair: tuple[int, str]


@dataclass(frozen=True)
class Outer:
    number: float
    raw: bytes
    inners: list[Inner]
    by_id: dict[int, Inner]
    maybe: Inner | None


class Point(NamedTuple):
    x: int


inners = st.builds(Inner, st.just(Colour.RED), st.tuples(st.integers(-(2**63), 2**63), st.text()))
outers = st.builds(
    Outer,
    st.floats(allow_nan=False),
    st.binary(),
    st.lists(inners),
    st.dictionaries(st.integers(0, 9), inners),
    st.none() | inners,
)


@given(outers)
def test_a_message_comes_back_equal_and_is_a_map_by_field_name(message):
    payload = codec.encode(message)
    assert codec.builder(Outer)(codec.decode(payload)) == message
    assert list(msgpack.unpackb(payload, strict_map_key=False)) == ["number", "raw", "inners", "by_id", "maybe"]


@given(arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0)))
def test_an_array_keeps_its_type_shape_and_bits(array):
    back = codec.decode(codec.encode({"a": array.T}))["a"]
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.T.shape, array.T.tobytes())


def test_types_match_by_name_and_fields():
    def make(kind):
        return describe(dataclass(type("Sample", (), {"__annotations__": {"value": kind}})))

    assert difference(make(float), make(float)) is None
    assert "Sample.value" in difference(make(float), make(str))


@pytest.mark.parametrize(
    "value",
    [(1, [2.0]), {1, 2}, deque([1], 3), 2**80, 1j, np.float32(2), Point(1), Counter("aab"), defaultdict(list, a=[1]),
     {(1, 2): None}, Inner(Colour.RED, (1, "a"))],
    ids=repr,
)  # fmt: skip
def test_state_keeps_its_types(value):
    assert repr(state.unpack(state.pack(value), globals())) == repr(value)


def test_a_dataclass_in_the_state_takes_defaults_for_its_new_fields():
    old = dataclass(type("Memory", (), {"__annotations__": {"a": int, "gone": int}, "__module__": "old"}))
    new = dataclass(type("Memory", (), {"__annotations__": {"a": int, "b": list}, "b": field(default_factory=list)}))
    assert state.unpack(state.pack(old(1, 2)), {"Memory": new}) == new(1, [])
