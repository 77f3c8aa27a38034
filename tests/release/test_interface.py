"""Every program written for gpumc 0.1.0 still finds its names, arguments, columns and flags."""

import json
from pathlib import Path

import pytest

from tests.release import interface

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())


def assert_takes_the_same_calls(title, old, new):
    """Old parameters keep their place, kind and default. New ones are optional keywords."""
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        assert name in by_name, f"{title} has lost {name}"
        now = by_name.pop(name)
        assert default in (now[2], "required"), f"{title}: the default of {name} has changed"
        assert now[1] in (kind, "POSITIONAL_OR_KEYWORD"), f"{title}: {name} is now {now[1]}"
        assert kind == "KEYWORD_ONLY" or now[0] == place, f"{title}: {name} has moved"
    for name, (_, kind, default) in by_name.items():
        assert default != "required" or kind.startswith("VAR"), f"{title} now needs {name}"


def test_names_signatures_and_fields():
    today = interface.names()
    for title, old in RELEASED.items():
        if not title.startswith("gpumc."):
            continue
        assert title in today, f"{title} is gone"
        new = today[title]
        assert set(old.get("bases", ())) <= set(new.get("bases", ())), title
        fields = old.get("fields", [])
        assert [name for name in new.get("fields", ()) if name in fields] == fields, title
        # A constructor that needs private arguments is none that a program can call.
        if not any(name[0] == "_" for name, *_ in old.get("parameters", ())):
            assert_takes_the_same_calls(title, old.get("parameters", ()), new.get("parameters", ()))
        for name, parameters in old.get("members", {}).items():
            assert name in (*new["members"], *new["fields"]), f"{title}.{name} is gone"
            if parameters:
                assert_takes_the_same_calls(f"{title}.{name}", parameters, new["members"][name])


@pytest.mark.parametrize("command", [title for title in RELEASED if title.split()[0] == "gpumc"])
def test_flags(command):
    today = json.loads(json.dumps(interface.flags(*command.split()[1:])))
    for spelling, old in RELEASED[command].items():
        assert spelling in today, f"{command} has lost {spelling}"
        new = today.pop(spelling)
        assert all(old[key] == new[key] for key in ("nargs", "is_flag")), spelling
        assert old["default"] in (None, new["default"]), spelling
        assert new["required"] <= old["required"], spelling
        assert not new["choices"] or set(old["choices"] or [None]) <= set(new["choices"]), spelling
    assert [spelling for spelling, new in today.items() if new["required"]] == []


@pytest.mark.filterwarnings("ignore")
def test_new_columns_come_after_the_released_ones(tmp_path):
    for table, columns in interface.columns(tmp_path).items():
        released = RELEASED["columns"][table]
        assert columns[: len(released)] == released, table
