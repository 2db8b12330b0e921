"""What holds for every number that the detector depends on."""

import re
from dataclasses import FrozenInstanceError, fields
from pathlib import Path

import pytest

import detector
from detector.parameters import SHIPPED, Parameters
from detector.parameters.parameter import Origin

MOST_FIELDS = 150
GROUPS = {each.name: getattr(SHIPPED, each.name) for each in fields(Parameters)}
FIELDS = [(name, each) for name, group in GROUPS.items() for each in fields(group)]
READ = re.compile(r"\.(\w+)\b(?!\(| = )")  # an attribute that is neither called nor assigned to


def test_nothing_in_them_can_be_changed():
    for value in (SHIPPED, *GROUPS.values()):
        with pytest.raises(FrozenInstanceError):
            setattr(value, fields(value)[0].name, None)
    assert hash(SHIPPED.with_values({})) == hash(SHIPPED)  # so no field holds a list or an array


def test_each_has_a_unit_an_origin_and_a_meaning():
    for group, each in FIELDS:
        about = each.metadata.get("about")
        assert about and about.unit and isinstance(about.origin, Origin) and about.meaning, (group, each.name)


def test_each_is_read_in_a_file_that_names_its_group():
    texts = [path.read_text(encoding="utf-8") for path in Path(detector.__file__).parent.rglob("*.py")]
    read = {group: set() for group in GROUPS}
    for text in texts:
        named = [group for group, value in GROUPS.items() if f".{group}" in text or type(value).__name__ in text]
        for group in named:
            read[group].update(READ.findall(text))
    assert [f"{group}.{each.name}" for group, each in FIELDS if each.name not in read[group]] == []


def test_there_are_few_enough():
    assert len(FIELDS) <= MOST_FIELDS
