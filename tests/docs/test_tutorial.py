from importlib.metadata import version


def between(text, first, last):
    return text[text.index(f"## {first}") : text.index(f"## {last}")]


def test_the_runtimes_part_of_the_tutorial_works(reader):
    reader.follow(between(reader.page("tutorial.md"), "Make a project", "Swap a shipped actor"))
    said = reader.said
    assert reader.run.end()["dropped"] == {}
    assert "view: http" in reader.run.log
    assert "Traceback" not in reader.run.log
    assert "swap of filter  median.py:Median" in said["funnelflow log info run.mcap"]
    assert "identical" in said["funnelflow replay run.mcap --check"]
    assert "filter/smooth" in said["pytest test_median.py  # fails"]
    assert "2 passed" in said["pytest"]


def test_an_edited_copy_of_the_tracker_is_swapped_in_mid_flip(lab, reader, plan):
    launch, _, swap = between(reader.page("tutorial.md"), "Swap a shipped actor", "Next").partition("When the first")
    reader.follow(launch)
    assert "squeeze: float = 0.001 " in (lab.folder / "my_tracker.py").read_text()
    reader.run.first("world/truth", lambda truth: truth["disturbed"])
    reader.follow(swap)
    outcome = reader.run.end()
    assert outcome["result"]["grasped"]
    (event,) = [it for it in lab.json("log", "info", "flip.mcap")["events"] if "my_tracker.py" in str(it)]
    assert event["time"] < outcome["result"]["seconds_to_grasp"]


def test_new_overwrites_nothing(lab):
    mine = lab.write("filter.py", "mine")
    assert "holds filter.py already" in lab.cli("new", ".", code=2).stderr
    assert mine.read_text() == "mine"
    assert not (lab.folder / "graph.yaml").exists()


def test_the_version_is_the_packages(lab):
    assert lab.cli("--version").stdout == f"funnelflow {version('funnelflow')}\n"


def test_tab_completes_commands_graphs_and_a_running_graphs_topics(lab, reader):
    lab.start(lab.chain(source={"params": {"period": 1}}), "--single-process")
    script = 'eval "$(_FUNNELFLOW_COMPLETE=source_bash funnelflow)"'
    for words in ("log exp", "check gr", "echo mi", "send mi"):
        script += f"; COMP_WORDS=(funnelflow {words}) COMP_CWORD=2"
        script += '; _funnelflow_completion funnelflow; echo "$COMPREPLY"'
    assert reader.type(script).split() == ["export", "graph.yaml", "middle/total", "middle/number"]
