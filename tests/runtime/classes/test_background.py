"""Ordinary Python inside an actor: tasks, threads, processes, the debugger and the shell's job control."""

import os
import signal
import subprocess
import threading

import numpy as np
import pytest
from funnelflow.runtime import Actor, Output, Recording, State, on
from funnelflow.runtime.problems import Refused
from funnelflow.runtime.testing import Harness

HEAD = "import threading\nfrom streams import *\n\n"
TASKS = HEAD + """
class Poller(Actor):
    breaks_after: int = -1
    n = State(0)
    number = Output(Number)
    total = Output(Total)

    async def start(self):
        self._task = asyncio.create_task(self._poll())

    async def _poll(self):
        for count in itertools.count():
            assert count != self.breaks_after, "the cable is out"
            self.n += 1
            await self.number.send(Number(self.n))
            await asyncio.sleep(0.002)

    @every(0.02)
    async def report(self):
        await self.total.send(Total(self.n, 0.0, self.now()))

class Careful(Poller):
    async def stop(self):
        assert self._task.done()
        await self._task
        self.finish(has_closed=True)

class Catcher(Actor):
    async def _fail(self):
        raise OSError

    async def start(self):
        later = asyncio.create_task(self._fail())
        await asyncio.gather(self._fail(), asyncio.sleep(0.2), return_exceptions=True)
        try:
            await later
        except OSError:
            self.finish()

    @every(1000)
    async def tick(self):
        pass

class Driver(Actor):
    n = State(0)
    number = Output(Number)

    async def start(self):
        self._is_open = True
        self._thread = threading.Thread(target=self._call_back)
        self._thread.start()

    def _call_back(self):
        while self._is_open:
            self.n += 1
            self.number.send_from_thread(Number(self.n))
            time.sleep(0.0002)

    async def stop(self):
        self._is_open = False
        self._thread.join()
"""  # fmt: skip


def chain_from(lab, source, **more):
    lab.write("tasks.py", TASKS)
    return lab.chain({"use": f"tasks.py:{source}", **more})


def test_an_exception_in_a_task_is_its_actor_s_failure(lab):
    errors = lab.cli("run", chain_from(lab, "Poller", params={"breaks_after": 3}), code=1).stderr
    assert all(words in errors for words in ("source crashed", "in _poll", "the cable is out"))


def test_an_exception_that_is_awaited_is_no_failure(lab):
    lab.write("tasks.py", TASKS)
    assert lab.json("run", lab.graph(one={"use": "tasks.py:Catcher"}))["reason"] == "finished"


def test_a_source_s_task_survives_a_swap_a_rollback_and_a_restart_and_the_run_replays(lab):
    run = lab.start(chain_from(lab, "Poller", on_failure="restart"), "--record", "run.mcap")
    run.swap("source")
    with pytest.raises(Refused, match="the cable is out"):
        run.swap("source", probation=100, breaks_after=10)
    run.let_pass()
    run.kill("source")
    run.until(lambda actors: actors["source"]["restarts"])
    run.let_pass()
    assert run.stop()["errors"] == []
    report = lab.json("replay", "run.mcap", "--check", "--actor", "source")
    assert report["messages"] == len(list(Recording(lab.folder / "run.mcap").messages("source/total")))
    assert "from its tasks or threads" in report["notes"][0]


def test_tasks_end_before_stop_which_may_still_await_them(lab):
    assert lab.json("run", chain_from(lab, "Careful"), "--duration", 0.05)["result"] == {"has_closed": True}


def test_a_thread_s_messages_keep_their_order_through_a_swap_and_a_slow_consumer(lab):
    lab.write("tasks.py", TASKS)
    run = lab.start(lab.chain({"use": "tasks.py:Driver"}, sink={"params": {"delay": 0.001}}))
    run.let_pass(900)
    run.swap("source")
    run.client.set("sink", {"delay": 0})
    run.let_pass(1500)
    answer = run.stop()
    assert (answer["errors"], answer["dropped"]) == ([], {})


class Callback(Actor):
    calls = State(0)
    out = Output(int)

    @on
    async def poke(self, count: int):
        thread = threading.Thread(target=lambda: [self.out.send_from_thread(k) for k in range(count)])
        thread.start()
        thread.join()


async def test_the_harness_collects_what_threads_send():
    async with Harness(Callback) as harness:
        await harness.send("poke", 3)
    assert harness.sent["out"] == [0, 1, 2]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_process_pool_runs_a_function_of_the_actor_s_file(lab, method):
    lab.write("pool.py", HEAD + f"""
import multiprocessing

def double(number):
    return Number(2 * number.n)

class Solver(Actor):
    total = State(0)

    @every(0.05)
    async def solve(self):
        if self.total:
            return self.finish(total=self.total)
        with multiprocessing.get_context({method!r}).Pool(1) as pool:
            self.total = sum(number.n for number in pool.map(double, [Number(1), Number(2)]))
""")  # fmt: skip
    assert lab.json("run", lab.graph(solver={"use": "pool.py:Solver"}))["result"] == {"total": 6}


def test_breakpoint_gives_a_prompt_at_which_no_time_is_a_hang(lab):
    lab.write("puzzle.py", HEAD + """
class Puzzle(Actor):
    @every(0.01)
    async def tick(self):
        secret = 21
        breakpoint()
        self.finish()
""")  # fmt: skip
    graph = lab.graph(puzzle={"use": "puzzle.py:Puzzle", "hang_after": 1}, clock={"use": "Counter"})
    run = lab.start(graph, stdin=subprocess.PIPE)
    run.wait(lambda: "[puzzle] (Pdb)" in run.log)
    run.let_pass(1500, "clock")
    print("p secret * 1000\nc", file=run.process.stdin, flush=True)
    assert run.end()["reason"] == "finished"
    assert "21000" in run.log


def test_ctrl_z_pauses_every_actor_and_the_clock_and_lets_a_device_s_deadline_run(lab):
    lab.write("arm.py", HEAD + """
class Arm(Watchdog):
    owns_device = True

    @deadline("number", 1000)
    async def silent(self):
        print("holding")
""")  # fmt: skip
    heard = {"inputs": {"number": "source/number"}}
    graph = lab.graph(source={"use": "Counter"}, arm={"use": "arm.py:Arm", **heard}, other={"use": "Summer", **heard})
    run = lab.start(graph, "--record", "run.mcap")
    pids = [actor["pid"] for actor in run.let_pass(50, "source").values()]
    run.process.send_signal(signal.SIGTSTP)
    os.waitid(os.P_PID, run.process.pid, os.WSTOPPED)
    run.wait(lambda: all(state_of(pid) == "T" for pid in pids))
    assert "holding" in run.log
    lab.cli("run", lab.write("wait.yaml", "actors: {a: {use: streams.py:Counter}}"), "--duration", 1)
    run.process.send_signal(signal.SIGCONT)
    run.let_pass(50, "source")
    assert run.stop()["errors"] == []
    times = Recording(lab.folder / "run.mcap").arrays("source/number")["log_time"]
    assert (times[1:] - times[:-1]).max() < 1


def state_of(pid):
    with open(f"/proc/{pid}/stat") as file:  # noqa: PTH123
        return file.read().rpartition(")")[2].split()[0]


def test_an_actor_that_goes_through_a_set_repeats_itself_and_replays_in_pytest(lab, pytester, monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    code = HEAD + """
class Joints(Actor):
    name = Output(str)

    @every(0.1)
    async def tick(self):
        for name in {f"joint {k}" for k in range(20)}:
            await self.name.send(name)
"""  # fmt: skip
    lab.write("joints.py", code)
    for file in ("a.mcap", "b.mcap"):
        lab.cli(
            "run", lab.graph(arm={"use": "joints.py:Joints"}), "--clock", "sim", "--duration", 0.1, "--record", file
        )
    assert lab.json("log", "diff", "a.mcap", "b.mcap")["identical"]
    pytester.makepyfile(f"def test_arm(replay):\n    replay({str(lab.folder / 'a.mcap')!r})")
    pytester.runpytest_subprocess("-p", "no:hypothesispytest").assert_outcomes(passed=1)


class Reuser(Actor):
    frame = Output(np.ndarray)

    async def start(self):
        def read_frames():
            buffer = np.zeros(1)
            for n in range(3):
                buffer[0] = n
                self.frame.send_from_thread(buffer)

        thread = threading.Thread(target=read_frames)
        thread.start()
        thread.join()


async def test_a_thread_may_use_its_buffer_again_as_soon_as_it_has_sent_it():
    async with Harness(Reuser) as harness:
        pass
    assert [frame[0] for frame in harness.sent["frame"]] == [0, 1, 2]
