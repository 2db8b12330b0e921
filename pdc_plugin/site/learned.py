"""The learned file: JSON with one line for each piece of equipment."""

import hashlib
import json
import os
from pathlib import Path

from detector.errors import ModelError
from detector.learning.basis import Basis
from detector.learning.learned import Learned
from detector.learning.stored import from_json, to_json
from detector.learning.subjects import Everything, LineSide
from pdc_plugin.errors import InputError
from pdc_plugin.system.files import replacing
from pdc_plugin.text import read_text

MAX_LEARNED_BYTES = 128 << 20  # some 200,000 pieces of equipment


def read_learned(path: Path) -> Learned:
    """Raises `InputError`, which names the file and the cause."""
    try:
        return from_json(json.loads(read_text(path, MAX_LEARNED_BYTES)))
    except InputError as error:
        if isinstance(error.__cause__, FileNotFoundError):
            raise InputError(f"{path}: no such learned file; check the path, or run `pdc-plugin learn`") from None
        raise
    except ModelError as error:
        cause = str(error)
    except (ValueError, RecursionError) as error:
        cause = f"it is not whole JSON ({error})"
    raise InputError(f"{path}: the learned file cannot be used, as {cause}. `pdc-plugin learn` makes a new one")


def write_learned(path: Path, learned: Learned) -> None:
    """It appears whole or not at all. Raises `InputError` if it cannot be written."""
    text = learned_text(learned)
    try:
        with replacing(path) as partial, partial.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def learned_text(learned: Learned) -> str:
    members = (f' "{name}": {_member_text(value)}' for name, value in to_json(learned).items())
    return "{\n" + ",\n".join(members) + "\n}\n"


def _member_text(value: object) -> str:
    if not isinstance(value, list) or not value:
        return json.dumps(value)
    return "[\n" + ",\n".join(f"  {json.dumps(entry, ensure_ascii=False)}" for entry in value) + "\n ]"


def fingerprint(learned: Learned) -> str:
    """Equal for files that say the same, however they were saved."""
    return hashlib.sha256(json.dumps(to_json(learned), sort_keys=True).encode()).hexdigest()


def matched(basis: Basis) -> tuple[int, int]:
    """Of the buses, branches and channels in its learned state: how many its model and mapping have, and all."""
    keys = *basis.learned.estimates, *basis.learned.evidence
    subjects = {key.subject for key in keys if not isinstance(key.subject, Everything | LineSide)}
    return sum(basis.catalogue.find(each) is not None for each in subjects), len(subjects)
