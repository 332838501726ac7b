import pytest
from funnelflow.runtime import Recording
from funnelflow.runtime.problems import Refused
from funnelflow.runtime.recording.events import RunEvents, read_events
from funnelflow.runtime.recording.items import Journals
from funnelflow.tools.report.reading import ending_of


def test_a_recording_has_the_changes_that_happened_and_why_each_failure_did(lab):
    source = {"use": "Counter", "params": {"period": 0.01}}
    middle = {"use": "Summer", "inputs": {"number": "source/number"}}
    run = lab.start(lab.graph(source=source, middle=middle), "--record", "run.mcap")
    lab.cli("apply", lab.graph(source=source, middle=middle, dice=middle | {"use": "Dice"}), "--probation", 0)
    with pytest.raises(Refused):
        run.swap("middle", "streams.py:Faulty", probation=30)
    run.let_pass(5, "middle")
    run.kill("dice")
    run.end(code=1)

    recording = Recording(lab.folder / "run.mcap")
    events = read_events(recording)
    changes = events.changes()
    kinds = [(event["kind"], event["actor"]) for event in changes]
    assert kinds == [("apply", "dice"), ("swap", "middle"), ("rollback", "middle")]
    assert "RuntimeError: the test's own fault" in changes[-1]["cause"]
    assert changes[0]["params"] == {"inputs": ["source/number -> number"]}
    assert events.actors["dice"]["use"] == "streams.py:Dice"
    assert ending_of(recording, events).headline == "Failure: the process of dice was killed by SIGKILL"


def test_with_no_notes_of_the_coordinator_only_new_inputs_are_an_apply_and_a_crash_has_its_type(samples):
    events = RunEvents(Recording(samples / "recording-v1.mcap").graph)
    rows = {
        "source": [["wiring", 1, [], {}], ["call", "tick", 0, 5], ["crashed", "OSError"]],
        "dice": [
            ["code", 1, "launch", {"use": "streams.py:Dice", "params": {}}, None],
            ["wiring", 2, [["number", "source/number", "stream"]], {}],
            ["back", 3, {}],
            ["wiring", 4, [["number", "source/number", "stream"]], {}],
        ],
    }
    events.read(Journals(5, rows))
    assert [(event["kind"], event["actor"]) for event in events.changes()] == [("apply", "dice"), ("rollback", "dice")]
    assert events.last_failures() == [(5, "source", "source crashed with OSError")]
