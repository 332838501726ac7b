from dataclasses import field, make_dataclass
from types import SimpleNamespace

import pytest
from funnelflow.runtime.coordinator.steps import compare_ports
from funnelflow.runtime.messages import codec
from funnelflow.runtime.messages.compare import Comparison
from funnelflow.runtime.messages.schema import describe, difference, possible_rename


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
        (NEW, sample(("gain", str, field(default=""))), "int is sent but str is expected"),
    ],
)
def test_any_other_change_is_a_difference(sent, expected, words):
    assert words in difference(describe(holder(sent)), describe(holder(expected)))


WIDE = sample(("gain", int))


def test_a_receiver_ignores_a_field_that_it_does_not_declare():
    assert difference(describe(WIDE), describe(OLD)) is None
    assert codec.builder(OLD)(codec.decode(codec.encode(WIDE(7, 2)))) == OLD(7)


def test_what_looks_like_a_renamed_field_is_pointed_out():
    assert "'gian' is sent but not read" in possible_rename(describe(sample(("gian", int))), describe(NEW))
    assert possible_rename(describe(OLD), describe(NEW)) is None


@pytest.mark.parametrize(
    ("port", "old", "new", "peer", "fits"),
    [
        ("output", OLD, WIDE, OLD, True),
        ("output", WIDE, OLD, OLD, True),
        ("output", NEW, OLD, WIDE, False),  # its own default is of no use to the receiver
        ("output", OLD, sample(("gain", str)), NEW, False),
        ("output", OLD, WIDE, None, True),
        ("output", NEW, OLD, None, False),
        ("input", OLD, NEW, OLD, True),
        ("input", OLD, WIDE, WIDE, True),
        ("input", OLD, WIDE, OLD, False),
        ("input", WIDE, OLD, WIDE, True),
        ("input", OLD, NEW, sample(("gain", str)), False),
    ],
)
def test_a_swapped_port_must_fit_the_other_end(port, old, new, peer, fits):
    before, after = (SimpleNamespace(ports={port: describe(kind)}) for kind in (old, new))
    cause = compare_ports(before, after, {port: [("other", peer and describe(peer))]})
    assert cause is None if fits else "no longer fits other" in cause


def test_a_comparison_leaves_out_a_new_field_but_not_a_lost_one_or_a_new_key():
    def compare(before, after):
        comparison = Comparison()
        comparison.add(0.0, "a/b", codec.encode(before), codec.encode(after), schema=describe(type(after)))
        return comparison.report()

    report = compare(holder(OLD)([OLD(1)]), holder(WIDE)([WIDE(1, 2)]))
    assert (report["identical"], report["added"]) == (True, ["a/b.samples.gain"])
    assert list(compare(OLD(1), WIDE(2, 2))["fields"]) == ["a/b.number"]
    assert list(compare(WIDE(1, 2), OLD(1))["fields"]) == ["a/b.gain"]
    table = sample(("table", dict[str, int]))
    assert list(compare(table(1, {}), table(1, {"k": 1}))["fields"]) == ["a/b.table.k"]
    assert list(compare(1.0, 2.0)["fields"]) == ["a/b.(value)"]
