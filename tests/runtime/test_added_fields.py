from dataclasses import field, make_dataclass

import pytest
from funnelflow.runtime import codec
from funnelflow.runtime.schema import describe, difference


def sample(*more):
    return make_dataclass("Sample", [("number", int), *more], frozen=True, slots=True)


def holder(kind):
    return make_dataclass("Holder", [("samples", list[kind] | None)])


OLD = sample()
NEW = sample(("gain", int, field(default=3)), ("notes", list[str], field(default_factory=list)))


@pytest.mark.parametrize(("sent", "expected"), [(OLD, NEW), (NEW, OLD)])
def test_a_type_may_gain_a_field_with_a_default(sent, expected):
    sender, receiver = holder(sent), holder(expected)
    assert difference(describe(sender), describe(receiver)) is None
    assert codec.builder(receiver)(codec.decode(codec.encode(sender([sent(7)])))) == receiver([expected(7)])


@pytest.mark.parametrize(
    ("sent", "expected", "words"),
    [
        (OLD, sample(("gain", int)), "only the receiver's Sample has the field 'gain'"),
        (sample(("gain", int)), OLD, "only the sender's Sample has the field 'gain'"),
        (NEW, sample(("gain", str, field(default=""))), "int is sent but str is expected"),
    ],
)
def test_any_other_change_is_a_difference(sent, expected, words):
    assert words in difference(describe(holder(sent)), describe(holder(expected)))
