"""A receiver reads large arrays where they lie, and yet owns them."""

import os

import numpy as np
import pytest
from funnelflow.runtime.messages import codec
from funnelflow.runtime.transport import mappings, slabs
from funnelflow.runtime.transport.edges import MIB

SIZE = 300_001


@pytest.fixture
def pool():
    return slabs.SlabPool()


@pytest.fixture
def reader():
    return mappings.SlabReader()


def store(pool, value):
    return pool.store(codec.Encoder().encode(np.full(SIZE, value, np.uint8) if isinstance(value, int) else value))


def carry(pool, reader, value):
    """The sender lets go at once, as after an acknowledgement."""
    stored = store(pool, value)
    return codec.decode(reader.fetch(0, stored.handle))


def is_in_place(array):
    return not array.base.flags.owndata


def test_arrays_arrive_as_they_were_sent_and_aligned(pool, reader):
    message = {"odd": np.ones(SIZE, np.uint8), "turned": np.random.default_rng(0).random((300, 200)).T}
    sent, stored = codec.encode(message), store(pool, message)
    message["turned"][:] = 0
    received = reader.fetch(0, stored.handle)
    assert codec.flatten(received) == codec.flatten(stored) == sent
    assert codec.decode(received)["turned"].flags.aligned


def test_a_stream_is_read_in_place_from_one_slab(pool, reader):
    for value in range(10):
        array = carry(pool, reader, value)
        assert is_in_place(array) and (array == value).all()
        del array
    assert reader.mapped_bytes < 2 * SIZE


@pytest.mark.parametrize("keep", [lambda a: a, lambda a: a[5:9].reshape(2, 2).T, memoryview, lambda a: a.view("i1")])
def test_what_a_receiver_keeps_never_changes(pool, reader, keep):
    kept = [keep(carry(pool, reader, value)) for value in range(30)]
    assert [set(np.unique(array)) for array in kept] == [{value} for value in range(30)]


def test_a_receiver_that_keeps_everything_holds_up_only_a_few_slabs(pool, reader):
    kept = [carry(pool, reader, value) for value in range(30)]
    assert sum(map(is_in_place, kept)) == mappings.MOST_IN_PLACE


def test_what_a_receiver_writes_reaches_nobody_else_and_no_later_message(pool, reader):
    stored = store(pool, 1)
    mine, other = (codec.decode(reader.fetch(edge, stored.handle)) for edge in (0, 1))
    mine[SIZE // 2] = 99
    assert (other == 1).all() and (codec.decode(stored) == 1).all()
    del stored, mine, other
    for value in (2, 3):
        array = carry(pool, reader, value)
        assert (array == value).all()
        assert not is_in_place(array), "one that writes gets copies from then on"
        array[:] = 0


def test_a_forked_child_keeps_its_array_after_the_parent_has_let_go(pool, reader):
    array, (wait, go) = carry(pool, reader, 1), os.pipe()
    if (child := os.fork()) == 0:
        os.read(wait, 1)
        os._exit(int(array.max()))
    del array
    carry(pool, reader, 2)
    os.write(go, b".")
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 1


def test_a_parent_keeps_its_array_after_a_forked_child_has_let_go(pool, reader):
    array = carry(pool, reader, 1)
    if (child := os.fork()) == 0:
        del array
        os._exit(0)
    os.waitpid(child, 0)
    carry(pool, reader, 2)
    assert (array == 1).all()


def test_a_handle_to_a_slab_that_was_used_again_gives_nothing(pool, reader):
    handle = store(pool, 1).handle
    again = store(pool, 2)
    assert again.handle.slab == handle.slab
    assert reader.fetch(0, handle) is None


def test_every_message_is_copied_where_writes_cannot_be_told(pool, reader, monkeypatch):
    monkeypatch.setattr(mappings, "can_see_writes", lambda: False)
    assert not is_in_place(carry(pool, reader, 1))


def test_a_reader_keeps_only_so_many_bytes_open(pool, reader, monkeypatch):
    monkeypatch.setattr(mappings, "MAPPED_BYTES", MIB)
    for value, stored in enumerate([store(pool, value) for value in range(10)]):
        assert (codec.decode(reader.fetch(0, stored.handle)) == value).all()
        assert reader.mapped_bytes <= MIB


def test_a_sender_that_can_get_no_shared_memory_sends_plain_bytes(pool, monkeypatch):
    def refuse(size):
        raise OSError("Too many open files")

    monkeypatch.setattr(slabs, "create_anonymous_file", refuse)
    array = np.arange(100_000)
    assert store(pool, array) == codec.encode(array)
