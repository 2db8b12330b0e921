"""What users rely on, as plain values: exported names, the command line and the site file.

As a script it prints that of the release on the path. See fixtures/release_0_1_0/README.md.
"""

import ast
import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil
import re
import tomllib
from contextlib import chdir
from pathlib import Path
from typing import get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel

from pdc_plugin.cli import build_app
from pdc_plugin.site import Site, load_site

PACKAGES = ("protocol", "detector", "pdc_plugin")
RELEASE = Path(__file__).resolve().parents[1] / "fixtures/release_0_1_0"
_PROTOCOLS = ("__call__", "__iter__", "__len__", "__getitem__", "__enter__", "__exit__", "__aenter__", "__aexit__")


def exported_names():
    """`module:name`, for each name in any `__all__`."""
    for package in map(importlib.import_module, PACKAGES):
        inside = (each.name for each in pkgutil.walk_packages(package.__path__, f"{package.__name__}."))
        for module in (package, *map(importlib.import_module, inside)):
            yield from (f"{module.__name__}:{name}" for name in getattr(module, "__all__", ()))


def describe_name(path):
    """Its parameters, under "", and each public member with its parameters or its value. None is an attribute."""
    module, name = path.split(":")
    thing = getattr(importlib.import_module(module), name)
    if not inspect.isclass(thing):
        return {"": _parameters(thing) if _is_routine(thing) else _plain(thing)}
    if issubclass(thing, enum.Enum):
        return {key: _plain(member.value) for key, member in thing.__members__.items()}
    members = {}
    for owner in (each for each in reversed(thing.__mro__) if each.__module__.partition(".")[0] in PACKAGES):
        members |= dict.fromkeys([*_assigned(owner), *inspect.get_annotations(owner)])
        for key in (each for each in vars(owner) if each in _PROTOCOLS or not each.startswith("_")):
            member = getattr(owner, key)
            members[key] = _parameters(member) if _is_routine(member) else None
    members = {key: value for key, value in members.items() if key in _PROTOCOLS or not key.startswith("_")}
    return members if issubclass(thing, Exception | bytes) else {"": _parameters(thing), **members}


def _assigned(owner):
    """The attributes that its methods set."""
    nodes = (each for each in ast.walk(ast.parse(inspect.getsource(owner))) if isinstance(each, ast.Attribute))
    return [each.attr for each in nodes if isinstance(each.ctx, ast.Store) and ast.unparse(each.value) == "self"]


def _is_routine(thing):
    return inspect.isfunction(inspect.unwrap(thing)) or inspect.ismethod(thing)


def _parameters(routine):
    """As in a `def`, without annotations: `name`, `name=default`, `*name`, `**name`, and `*` before keywords."""
    words = []
    for each in inspect.signature(routine).parameters.values():
        if each.kind == each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + ("" if each.default is each.empty else f"={_plain(each.default)}"))
    return words


def _plain(value):
    """Its text, if that means the same in any release and on any machine."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_plain, value))})"
    if dataclasses.is_dataclass(value):
        return _plain(dataclasses.astuple(value))
    return repr(value) if value is None or isinstance(value, int | float | str | bytes) else "..."


def describe_commands():
    """For each command, its arguments by position and every spelling of its options."""
    commands = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        function = inspect.unwrap(command.callback)
        types, parameters = get_type_hints(function), inspect.signature(function).parameters
        for each in command.params:
            spellings = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
            default = "required" if each.required else f"default {parameters[each.name].default}"
            for spelling in [*spellings, *each.secondary_opts]:
                commands[f"{name} {spelling}"] = f"{_type(types[each.name])}, {default}"
    return commands


def _type(annotation):
    if inner := [_type(each) for each in get_args(annotation) if each is not type(None)]:
        return "repeated " * (get_origin(annotation) is list) + "|".join(inner)
    if isinstance(annotation, enum.EnumType):
        return "|".join(each.value for each in annotation)
    return getattr(annotation, "__name__", str(annotation))


def site_keys(annotation=Site, place=""):
    """Every key of the schema, with its default. A sink's keys are listed under its type."""
    if not (inspect.isclass(annotation) and issubclass(annotation, BaseModel)):
        return {key: value for each in get_args(annotation) for key, value in site_keys(each, place).items()}
    fields, keys = annotation.model_fields, {}
    place += f"{get_args(fields['type'].annotation)[0]}." if "type" in fields else ""
    for name, field in fields.items():
        keys[place + name] = "required" if field.is_required() else _plain(field.default)
        keys |= site_keys(field.annotation, f"{place}{name}.")
    return keys


def written_keys():
    """The keys in every_key.toml, named as in `site_keys`."""
    return set(_leaves(tomllib.loads((RELEASE / "every_key.toml").read_text("utf-8")), numbered=False))


def site_values():
    """What every_key.toml is read as."""
    with chdir(RELEASE):
        return _leaves(load_site("every_key.toml").model_dump(mode="json"), numbered=True)


def _leaves(value, numbered, place=""):
    leaves = {}
    if isinstance(value, list):
        for at, each in enumerate(value):
            leaves |= _leaves(each, numbered, f"{place}.{at}" if numbered else place)
    elif isinstance(value, dict):
        place += f".{value['type']}" if "type" in value else ""
        for key, each in value.items():
            leaves |= _leaves(each, numbered, f"{place}.{key}")
    else:
        leaves[place.lstrip(".")] = value
    return leaves


if __name__ == "__main__":
    names = {path: describe_name(path) for path in exported_names()}
    parts = {"names": names, "commands": describe_commands(), "site_keys": site_keys(), "site_values": site_values()}
    text = json.dumps(parts, indent=1)
    print(re.sub(r"\[\n.*?\n *\]", lambda words: json.dumps(json.loads(words[0])), text, flags=re.DOTALL))
