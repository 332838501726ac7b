import json
from itertools import count

from funnelflow.runtime import Recording
from funnelflow.runtime.graph import ActorSpec, Edge, Graph
from funnelflow.runtime.messages import codec
from funnelflow.runtime.recording.entries import Called, Sent
from funnelflow.runtime.recording.writer import RecordingWriter, make_header
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader

ACTORS = "abcd"
TOPICS = [f"{actor}/{port}" for actor in ACTORS for port in "xy"]
GRAPH = Graph(
    {actor: ActorSpec("a.py:A", "", {}, host=actor) for actor in ACTORS},
    [Edge(topic, actor, topic.replace("/", "_"), 256) for topic in TOPICS for actor in ACTORS],
    {topic: {"title": "int", "type": "integer"} for topic in TOPICS},
)


def test_cat_and_export_follow_a_chain_that_has_one_time(lab):
    graph = lab.graph(
        middle={"use": "Summer", "inputs": {"number": "source/number"}},
        source={"use": "Counter", "params": {"period": 0.01}},
    )
    lab.cli("run", graph, "--clock", "sim", "--duration", 0.305, "--single-process", "--record", "run.mcap")
    expected = [(topic, n) for n in range(1, 31) for topic in ("source/number", "middle/total")]
    recording = Recording(lab.folder / "run.mcap")
    assert [(m.topic, m.sequence) for m in recording.scan(None, journals=False)] != expected
    assert [(m.topic, m.sequence) for m in recording.messages()] == expected
    assert [(m["topic"], m["sequence"]) for m in lab.json("log", "cat", "run.mcap")["messages"]] == expected
    lab.cli("log", "export", "run.mcap", "-o", "out.mcap")
    with (lab.folder / "out.mcap").open("rb") as file:
        assert [(c.topic, json.loads(m.data)["n"]) for _, c, m in make_reader(file).iter_messages()] == expected


def write_run(path, steps, skews):
    """Each step is a call, which takes a message if there is one, and sends. Returns all that led to each message."""
    sent, taken = {topic: [] for topic in TOPICS}, {}
    known, causes, journals = {a: set() for a in ACTORS}, {}, {a: [] for a in ACTORS}
    numbers, now = count(), 10**9
    with path.open("wb") as file:
        writer = RecordingWriter(file, make_header(GRAPH, path, []))
        for actor, heard, ports, pause, is_written in steps:
            now += pause
            time, sequence = now + skews[ACTORS.index(actor)], taken.get((actor, heard), 0) + 1
            if sequence <= len(sent[heard]):
                taken[actor, heard], number = sequence, sent[heard][sequence - 1]
                known[actor] |= {number, *causes[number]}
                journals[actor].append(Called(heard.replace("/", "_"), sequence, time))
            for port in ports:
                sent[f"{actor}/{port}"].append(number := next(numbers))
                causes[number], known[actor] = known[actor], known[actor] | {number}
                journals[actor].append(Sent(port, len(sent[f"{actor}/{port}"]), time, codec.encode(number)))
            if is_written:
                writer.add_journal(actor, journals[actor])
                writer.flush()
                journals[actor] = []
        for actor in reversed(ACTORS):
            writer.add_journal(actor, journals[actor])
        writer.finish()
    return causes


STEP = st.tuples(
    st.sampled_from(ACTORS),
    st.sampled_from(TOPICS),
    st.text("xy", max_size=2),
    st.sampled_from([0, 0, 0, 10**6, 4 * 10**8]),
    st.booleans(),
)


@given(
    st.lists(STEP, min_size=30, max_size=60),
    st.lists(st.sampled_from([0, 0, 3 * 10**6]), min_size=4, max_size=4),
    st.sets(st.sampled_from(TOPICS), min_size=2),
)
def test_no_effect_comes_first_whatever_the_cycles_clocks_and_topics_shown(tmp_path_factory, steps, skews, topics):
    causes = write_run(path := tmp_path_factory.getbasetemp() / "causes.mcap", steps, skews)
    recording = Recording(path)
    messages = list(recording.causes_first(topics))
    order, times = [message.value for message in messages], [message.time_ns for message in messages]
    assert sorted(order) == sorted(message.value for message in recording.messages(*topics))
    assert times == sorted(times)
    assert set(recording.messages(*topics)) == {message for topic in topics for message in recording.messages(topic)}
    assert not any(causes[number] & set(order[k:]) for k, number in enumerate(order))


@given(st.lists(STEP, min_size=30, max_size=60))
def test_the_order_does_not_depend_on_when_the_logger_heard_each_journal(tmp_path_factory, steps):
    orders = []
    for is_written in (True, False):
        path = tmp_path_factory.getbasetemp() / "causes.mcap"
        write_run(path, [(*step[:-1], is_written) for step in steps], skews=[0] * len(ACTORS))
        orders.append([message.value for message in Recording(path).messages()])
    assert orders[0] == orders[1]
