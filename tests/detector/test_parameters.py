import re
from pathlib import Path

import pytest

import detector
from detector import parameters
from detector.parameters.parameter import Parameter

GROUPS = [group for name in parameters.__all__ if not issubclass(group := getattr(parameters, name), tuple)]
SOURCES = [path.read_text() for path in Path(detector.__file__).parent.rglob("*.py") if "parameters" not in path.parts]


@pytest.mark.parametrize("group", GROUPS, ids=lambda group: group.__name__)
def test_every_parameter_has_a_unit_and_a_meaning_and_is_used(group):
    users = "\n".join(text for text in SOURCES if re.search(rf"\b{group.__name__}\b", text))
    for name, each in vars(group).items():
        if not name.startswith("_"):
            assert isinstance(each, Parameter) and each.unit and each.meaning, name
            assert re.search(rf"\.{name}\b", users), f"nothing reads {name}"
