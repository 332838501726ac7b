"""Two events at once, on real processes. tests/runtime/model tries many more orders, in memory."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.problems import Refused
from funnelflow.tools.bench.chaos import WRONGS, run_once

RESTART = {"on_failure": "restart"}
LENIENT = {"params": {"strict": False}}
HEAD = "import numpy as np\nfrom streams import *\n\n"


@pytest.fixture
def meanwhile():
    with ThreadPoolExecutor() as threads:
        yield threads.submit


def hold(lab, run):
    lab.write("hold", "")
    run.wait((lab.folder / "held").exists)


def missing_from_the_sum(total):
    return total["n"] * (total["n"] + 1) / 2 - total["total"]


def test_a_set_that_waits_for_a_handler_which_then_crashes_gets_an_answer(lab, meanwhile):
    middle, sink = {"use": "Obedient", "process": "p", **RESTART}, {"process": "p", **LENIENT}
    run = lab.start(lab.chain(middle=middle, sink=sink))
    hold(lab, run)
    setting = meanwhile(run.client.set, "middle", {"gain": 0})
    run.let_pass(20, "source")
    lab.write("crash", "")
    (lab.folder / "hold").unlink()
    is_set = setting.exception() is None
    assert run.let_pass()["middle"]["restarts"] == 1
    assert (run.first("middle/total")["total"] == run.first("middle/total")["total"]) == is_set


@pytest.mark.parametrize("victims", [["old"], ["new"], ["old", "new"]], ids="+".join)
def test_a_kill_during_probation_leaves_the_state_up_to_date(lab, meanwhile, victims):
    run = lab.start(lab.chain(middle=dict(RESTART), sink=dict(LENIENT)), "--record", "run.mcap")
    pids = {"old": run.let_pass()["middle"]["pid"]}
    swap = meanwhile(run.swap, "middle", probation=1000)
    pids["new"] = run.until(lambda actors: actors["middle"]["pid"] != pids["old"])["middle"]["pid"]
    run.let_pass(100)
    for victim in victims:
        os.kill(pids[victim], signal.SIGKILL)
    if "new" in victims:
        assert "SIGKILL" in str(swap.exception())
    restarts = run.let_pass(300)["middle"]["restarts"]
    total = run.first("middle/total")
    assert 0 <= missing_from_the_sum(total) <= restarts * total["n"]
    assert run.stop()["dropped"].get("middle/number", 0) <= restarts == len(victims) - 1
    assert (swap.exception() is None) == (victims == ["old"])
    assert lab.json("replay", "run.mcap", "--check")["identical"]


def test_a_logger_that_is_restarted_carries_on_in_its_file_and_counts_what_it_lost(lab):
    logger = {"use": "funnelflow.runtime:Recorder", "params": {"path": "run.mcap"}, **RESTART}
    run = lab.start(lab.graph(source={"use": "Counter"}, logger=logger))
    run.let_pass(700, "source")
    run.client.set("source", {"size": 1})
    run.kill("logger")
    run.until(lambda actors: actors["logger"]["restarts"])
    late = run.let_pass(1500, "source")["source"]["calls"]
    run.client.stop()
    unrecorded = run.end(code=1)["unrecorded"]
    recording = Recording(lab.folder / "run.mcap")
    numbers = recording.arrays("source/number")["n"]
    assert numbers[0] == 1
    assert len(numbers) + unrecorded == numbers[-1] >= late
    assert not recording.is_cut_short
    assert lab.json("replay", "run.mcap", "--check")["messages"] > 100


def test_a_consumer_that_dies_as_it_takes_a_message_does_not_stall_its_producer(lab):
    lab.write("dies.py", HEAD + """
class Dies(Actor):
    seen = State(0)

    @on
    async def number(self, number: Number):
        if number.n in (20, 21):
            os._exit(1)
        self.seen += 1
        if number.n == 50:
            self.finish(seen=self.seen)
""")  # fmt: skip
    sink = {"use": "dies.py:Dies", "inputs": {"number": {"from": "source/number", "queue": 1}}, **RESTART}
    answer = lab.json("run", lab.graph(source={"use": "Counter"}, sink=sink))
    assert (answer["result"], answer["dropped"]) == ({"seen": 48}, {"sink/number": 2})


def test_a_parameter_that_is_set_beside_a_shadow_reaches_it_and_outlasts_its_promotion(lab):
    run = lab.start(lab.chain(sink=dict(LENIENT)))
    run.client.shadow("middle")
    run.client.set("middle", {"gain": 0})
    run.let_pass()
    findings = run.client.promote("middle", probation=0)
    assert findings["identical"]
    assert findings["messages"] > 0
    run.swap("middle")
    assert run.first("middle/total")["total"] == run.first("middle/total")["total"]


def test_when_a_shared_process_is_killed_each_actor_loses_at_most_the_message_in_hand(lab):
    shared = {"process": "p", **RESTART}
    run = lab.start(lab.chain(middle=dict(shared), sink=shared | LENIENT))
    run.let_pass()
    run.kill("middle")
    run.until(lambda actors: actors["middle"]["restarts"] == actors["sink"]["restarts"] == 1)
    run.let_pass(300)
    assert max(run.stop()["dropped"].values(), default=0) <= 1


def test_under_the_sim_clock_a_source_that_loops_in_start_ends_at_the_same_message(lab):
    graph = lab.chain({"use": "Looper", "params": {"period": 0}}, sink={"params": {"until": 600}})
    for name, options in {"a.mcap": [], "b.mcap": [], "c.mcap": ["--single-process"]}.items():
        lab.cli("run", graph, "--clock", "sim", "--record", name, *options)
    a, b, c = (list(Recording(lab.folder / f"{name}.mcap").messages("source/number")) for name in "abc")
    assert a == b == c


def test_under_the_sim_clock_actors_that_share_a_process_run_in_the_graph_s_order(lab):
    lab.write("order.py", HEAD + """
turns = []

class Taker(Actor):
    name: str

    @on
    async def number(self, number: Number):
        turns.append(self.name)
        time.sleep(0.002 * (self.name == "a"))  # past its fair share of real time

    async def stop(self):
        self.finish(turns="".join(turns))
""")  # fmt: skip
    inputs = {"a": "late/number", "b": "early/number"}
    takers = {
        name: {"use": "order.py:Taker", "params": {"name": name}, "inputs": {"number": topic}, "process": "p"}
        for name, topic in inputs.items()
    }
    burst = {"use": "Burst", "params": {"count": 3}}
    graph = lab.graph(early=dict(burst), late=dict(burst), **takers)
    assert lab.json("run", graph, "--clock", "sim")["result"] == {"turns": "aaabbb"}


def test_under_the_sim_clock_a_burst_is_recorded_whole(lab):
    graph = lab.chain({"use": "Burst", "params": {"count": 2000}}, dict(RESTART))
    assert lab.json("run", graph, "--clock", "sim", "--record", "run.mcap")["unrecorded"] == 0
    assert Recording(lab.folder / "run.mcap").arrays("middle/total")["n"].tolist() == list(range(1, 2001))


def test_under_the_sim_clock_more_than_an_edge_holds_is_recorded_from_one_instant(lab):
    graph = lab.graph(source={"use": "Burst", "params": {"count": 70, "size": 2**20}})
    assert lab.json("run", graph, "--clock", "sim", "--record", "run.mcap")["unrecorded"] == 0


def test_a_kill_just_after_a_send_takes_the_message_with_the_state_and_no_simulated_time_passes(lab):
    middle = {"use": "Faulty", "params": {"how": "exit", "after": 20}, **RESTART}
    graph = lab.chain({"params": {"limit": 30}}, middle, dict(LENIENT))
    assert lab.json("run", graph, "--clock", "sim", "--record", "run.mcap")["dropped"] == {"middle/number": 1}
    totals = Recording(lab.folder / "run.mcap").arrays("middle/total")
    assert totals["n"].tolist() == [*range(1, 20), *range(21, 31)]
    assert np.allclose(totals["time"], totals["n"] / 1000)


def test_a_single_process_run_goes_on_when_every_actor_has_been_swapped_out_of_it(lab):
    run = lab.start(lab.chain(), "--single-process")
    for actor in ("source", "middle", "sink"):
        run.swap(actor)
    run.let_pass(1000)
    assert run.stop()["errors"] == []


def test_a_start_that_uses_the_state_sees_all_that_the_old_code_did(lab):
    lab.write("new.py", HEAD + """
class New(Summer):
    async def start(self):
        self._sum = self.sum
        await asyncio.sleep(0.05)

    @on
    async def number(self, number: Number):
        self.sum = self._sum
        await super().number(number)
        self._sum = self.sum
""")  # fmt: skip
    run = lab.start(lab.chain())
    run.swap("middle", "new.py:New")
    run.let_pass()
    assert run.stop()["errors"] == []


def test_what_new_code_sends_from_start_arrives_once(lab):
    graph = lab.graph(
        source={"use": "Counter", "params": {"period": 1000}},
        sink={"use": "Summer", "inputs": {"number": "source/number"}},
    )
    lab.write("new.py", HEAD + "class New(Counter):\n    async def start(self): await self.number.send(Number(7))")
    run = lab.start(graph)
    run.swap("source", "new.py:New")
    assert run.actors()["source"]["outputs"]["number"]["sent"] == 1


@pytest.mark.parametrize("slots", [False, True])
def test_migrate_can_read_a_field_that_the_state_s_class_has_lost(lab, slots):
    code = HEAD + f"""
@dataclass(slots={slots})
class Tally:
    FIELD: float = 0.0

class Tallier(Summer):
    tally = State(Tally())

    @on
    async def number(self, number: Number):
        self.tally.FIELD += number.n
        await self.total.send(Total(number.n, self.tally.FIELD, 0.0))
"""  # fmt: skip
    lab.write("old.py", code.replace("FIELD", "count"))
    migrate = "\n    def migrate(self, state):\n        return {'tally': Tally(state['tally'].count)}\n"
    lab.write("new.py", code.replace("FIELD", "seen") + migrate)
    run = lab.start(lab.chain(middle={"use": "old.py:Tallier"}))
    run.let_pass()
    run.swap("middle", "new.py:Tallier")
    run.let_pass()
    assert run.stop()["errors"] == []


ARRAYS = HEAD + """
import resource

@dataclass
class Cloud:
    n: int
    points: np.ndarray

class Scanner(Actor):
    limit: int = 40
    n = State(0)
    cloud = Output(Cloud)

    @every(0.002)
    async def tick(self):
        if self.n < self.limit:
            self.n += 1
            await self.cloud.send(Cloud(self.n, np.full(10_000 + 500 * self.n if self.n % 2 else 1, self.n)))

class Viewer(Actor):
    spare_files: int | None = None
    n = State(0)

    async def start(self):
        if self.spare_files is not None:
            limit = max(map(int, os.listdir("/proc/self/fd"))) + self.spare_files
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))

    @on
    async def cloud(self, cloud: Cloud):
        assert (cloud.points == self.n + 1).all()
        self.n += 1
        if self.n == 80:
            self.finish()
"""  # fmt: skip


def arrays(lab, **params):
    lab.write("arrays.py", ARRAYS)
    sink = {"use": "arrays.py:Viewer", "inputs": {"cloud": "source/cloud"}, "params": params}
    return lab.graph(source={"use": "arrays.py:Scanner"}, sink=sink)


def test_large_arrays_that_a_busy_consumer_has_yet_to_read_outlive_their_sender(lab):
    run = lab.start(arrays(lab))
    pids = {name: actor["pid"] for name, actor in run.until(lambda actors: actors["sink"]["calls"] == 40).items()}
    os.kill(pids["sink"], signal.SIGSTOP)
    run.client.set("source", {"limit": 80})
    run.until(lambda actors: actors["source"]["outputs"]["cloud"]["sent"] == 80)
    run.swap("source")
    run.wait(lambda: not Path(f"/proc/{pids['source']}").exists())
    os.kill(pids["sink"], signal.SIGCONT)
    assert run.end()["dropped"] == {}


def test_large_arrays_reach_a_consumer_that_has_no_descriptors_left(lab):
    answer = lab.json("run", arrays(lab, spare_files=5), "--set", "source.limit=80")
    assert (answer["reason"], answer["dropped"]) == ("finished", {})


def test_a_swap_of_an_actor_that_hangs_gets_an_answer_and_the_actor_is_restarted(lab):
    middle = {"use": "Obedient", "params": {"blocks": True}, "hang_after": 1, **RESTART}
    run = lab.start(lab.chain(middle=middle, sink=dict(LENIENT)))
    hold(lab, run)
    with pytest.raises(Refused, match="failed meanwhile"):
        run.swap("middle")
    (lab.folder / "hold").unlink()
    assert run.let_pass(300)["middle"]["restarts"] >= 1


def test_commands_to_an_actor_that_may_hang_for_ever_are_refused_and_have_no_effect_later(lab):
    run = lab.start(lab.chain(middle={"use": "Obedient", "hang_after": "never"}))
    hold(lab, run)
    with pytest.raises(Refused, match="has not returned"):
        run.swap("middle", gain=2, timeout=2)
    with pytest.raises(Refused, match="has not returned"):
        run.client.set("middle", {"gain": 2})
    (lab.folder / "hold").unlink()
    run.let_pass(300)
    run.swap("middle")
    assert run.stop()["errors"] == []


@pytest.mark.parametrize("period", [0.001, 0])
def test_a_source_that_loops_in_start_is_swapped_and_rolled_back_with_no_gap_or_repeat(lab, period):
    source, sink = {"use": "Looper", "params": {"period": period}}, {"params": {"delay": 0.0005}}
    run = lab.start(lab.chain(source, sink=sink), "--record", "run.mcap")
    run.swap("source")
    with pytest.raises(Refused, match="own fault"):
        run.swap("source", probation=100, breaks_after=20)
    assert run.let_pass(600)["source"]["swaps"] == 1
    assert run.stop()["errors"] == []
    assert (np.diff(Recording(lab.folder / "run.mcap").arrays("source/number")["n"]) == 1).all()


@pytest.mark.parametrize(
    ("clock", "wait", "words"),
    [("real", "time.sleep(1000)", "time.sleep(1000)"), ("sim", "await asyncio.sleep(1000)", "time cannot pass")],
)
def test_a_start_that_never_returns_does_not_defeat_the_duration(lab, clock, wait, words):
    lab.write("stuck.py", f"{HEAD}class Stuck(Actor):\n    async def start(self):\n        {wait}")
    graph = lab.graph(stuck={"use": "stuck.py:Stuck", "hang_after": 0.1})
    assert words in lab.cli("run", graph, "--clock", clock, "--duration", 0.1, code=1).stderr


def test_a_short_run_of_bench_chaos_finds_nothing_wrong(lab):
    found = run_once(seed=1, faults=10)
    assert found["messages"] > 0
    assert not any(found[wrong] for wrong in WRONGS), found
