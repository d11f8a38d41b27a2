"""Bags in each storage and compression, whole, split, cut off or damaged."""

import shutil
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path

import pytest
import yaml
from bag_making import ARRAY, TEXT, build, numbers, run_messages, serialized, write_bag

FORMS = [("MCAP", mode) for mode in ("NONE", "STORAGE", "FILE", "MESSAGE")]
FORMS += [("SQLITE3", mode) for mode in ("NONE", "FILE", "MESSAGE")]


@cache
def friction():
    others = [("/odd", "vendor_msgs/msg/Odd", b"\0\1\0\0\7")]
    others += [("/camera/info", TEXT, serialized(build(TEXT, data="[not ours")))]
    return others + run_messages("friction")


def storage_file(bag):
    return next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def contents(bag):
    return {file.name: file.read_bytes() for file in bag.iterdir()}


@pytest.mark.parametrize(("storage", "compression"), FORMS)
def test_every_form_is_read_as_a_folder_and_as_a_bare_file(pcmpc, storage, compression):
    bag = write_bag(Path("a bag"), friction(), storage, compression, version=8)
    for path in (bag, storage_file(bag), bag / "metadata.yaml"):
        result = pcmpc.json("replay", path)
        assert (result["steps"], result["max_input_difference"], result["warnings"]) == (200, 0, [])


def test_humbles_schema_and_metadata_are_read(pcmpc):
    bag = write_bag(Path("humble"), friction(), "SQLITE3")
    with closing(sqlite3.connect(storage_file(bag))) as database:
        database.executescript(
            "DROP TABLE message_definitions; ALTER TABLE topics DROP COLUMN type_description_hash"
        )
    information = {
        "version": 5,
        "storage_identifier": "sqlite3",
        "relative_file_paths": ["humble/humble.db3"],
    }
    (bag / "metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": information}))
    result = pcmpc.json("replay", bag)
    assert (result["steps"], result["warnings"]) == (200, [])


def test_a_split_bag_is_read_in_order_and_a_lost_part_is_reported(pcmpc):
    Path("split").mkdir()
    names = [f"split_{part}.mcap" for part in range(12)]
    for part, name in enumerate(names):
        piece = write_bag(Path(f"piece{part}"), friction()[35 * part : 35 * (part + 1)])
        shutil.move(storage_file(piece), f"split/{name}")
    information = {"rosbag2_bagfile_information": {"relative_file_paths": names}}
    Path("split/metadata.yaml").write_text(yaml.safe_dump(information))
    result = pcmpc.json("replay", "split")
    assert (result["steps"], result["max_input_difference"], result["warnings"]) == (200, 0, [])
    Path("split/split_5.mcap").unlink()
    summary = pcmpc.json("analyze", "split")
    assert summary["warnings"] == ["split_5.mcap is missing from the bag"]
    assert summary["event_counts"] == {"ticks missing": 1}


@pytest.mark.parametrize(
    ("storage", "compression"), [("MCAP", "NONE"), ("SQLITE3", "NONE"), ("MCAP", "FILE")]
)
def test_a_cut_off_bag_is_read_as_far_as_it_goes_and_never_changed(pcmpc, storage, compression):
    bag = write_bag(
        Path("cut"), run_messages("friction", steps=2000, noise=0.001), storage, compression
    )
    file = storage_file(bag)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10 + 7])
    (bag / "metadata.yaml").unlink()
    before = contents(bag)
    result = pcmpc.json("replay", bag)
    assert 800 < result["steps"] < 1500
    assert result["max_input_difference"] == 0
    assert "metadata.yaml" in result["warnings"][0]
    assert "as far as it goes" in result["warnings"][1]
    assert contents(bag) == before


def test_messages_still_in_a_write_ahead_log_are_read_without_touching_it(pcmpc):
    source = write_bag(Path("open"), friction()[:3], "SQLITE3")
    with closing(sqlite3.connect(storage_file(source))) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO topics VALUES (9, ?, ?, 'cdr', '', '')", friction()[3][:2])
        database.execute("INSERT INTO messages VALUES (9, 9, 9, ?)", friction()[3][2:])
        database.commit()
        killed = shutil.copytree(source, Path("killed"))
    before = contents(killed)
    assert pcmpc.json("replay", killed)["steps"] == 1
    assert contents(killed) == before


def test_a_damaged_tick_is_skipped_with_a_warning(pcmpc):
    junk = [
        ("/pcmpc_controller/tick", ARRAY, data)
        for data in (numbers([1, 2]), b"\0\1", numbers([float("nan")] * 21))
    ]
    result = pcmpc.json("replay", write_bag(Path("bag"), friction() + junk))
    assert result["steps"] == 200
    assert len(result["warnings"]) == 2


@pytest.mark.parametrize("command", ["analyze", "replay"])
def test_what_is_no_usable_bag_gets_one_clear_line(pcmpc, command):
    Path("folder").mkdir()
    Path("notes.txt").write_text("hello")
    newer = run_messages("friction", lambda description: description.update(format=3), steps=1)
    broken = run_messages("friction", lambda description: description.pop("states"), steps=1)
    for path, message in [
        ("nowhere", "No such file"),
        ("folder", "holds no .mcap or .db3"),
        ("notes.txt", "neither MCAP nor sqlite3"),
        (write_bag(Path("empty"), []), "is empty"),
        (write_bag(Path("empty3"), [], "SQLITE3"), "is empty"),
        (write_bag(Path("other"), friction()[:2]), "Its topics: /camera/info, /odd"),
        (write_bag(Path("idle"), friction()[:3]), "no messages on /pcmpc_controller/tick"),
        (write_bag(Path("newer"), newer), "has format 3"),
        (write_bag(Path("broken"), broken), "description in the bag is damaged"),
    ]:
        assert message in pcmpc.error(command, path)


def test_one_of_several_controllers_can_be_chosen(pcmpc):
    second = [(f"/left{topic}", kind, data) for topic, kind, data in run_messages("hicks")]
    bag = write_bag(Path("two"), friction() + second)
    assert "--controller chooses /left/pcmpc_controller" in pcmpc.json("replay", bag)["warnings"][0]
    assert pcmpc.json("replay", bag, "--controller", "left/pcmpc_controller")["steps"] == 40


def test_a_bag_of_format_1_keeps_opening(pcmpc):
    """Recorded over ROS from diffdrive. Never record it anew: users' bags are like this one."""
    bag = Path(__file__).parent / "format_1"
    summary = pcmpc.json("analyze", bag)
    assert (summary["steps"], summary["statuses"]) == (6, {"converged": 6})
    assert summary["first_state"] == {"x": 0, "y": 0, "heading": 0}
    assert pcmpc.json("replay", bag)["max_input_difference"] < 1e-4
