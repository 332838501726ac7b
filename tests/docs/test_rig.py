import re


def test_every_step_of_the_guide_works(lab, reader):
    reader.follow(reader.page("rig.md"))
    assert reader.run.end()["dropped"] == {}
    assert len(list(lab.folder.glob("demos/*"))) == 2
    replayed = next(said for line, said in reader.said.items() if "replay" in line)
    assert replayed.count("identical") == 2
    shapes = re.findall(r"\((\d+), 48, 64\) \((\d+), 6\)", reader.said["python load.py"])
    assert len(shapes) == 2
    assert all(images == joints and int(images) > 1 for images, joints in shapes)
    assert "1 passed" in reader.said["pytest"]
