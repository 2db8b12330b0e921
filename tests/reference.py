"""Writes docs/reference.md from the signature and the docstring of every published class and function."""

import ast
import importlib
import inspect
import textwrap
from itertools import groupby
from pathlib import Path

PACKAGES = ("protocol", "detector", "pdc_plugin")
# The modules whose `__all__` users may rely on. Any other is internal.
PUBLISHED = (
    "protocol",
    "detector",
    "detector.grid",
    "detector.grid.raw",
    "detector.planning",
    "pdc_plugin",
    "pdc_plugin.demo",
    "pdc_plugin.device",
    "pdc_plugin.mapping",
    "pdc_plugin.models",
    "pdc_plugin.notebook",
    "pdc_plugin.pypmu",
    "pdc_plugin.recordings",
    "pdc_plugin.simulator",
    "pdc_plugin.sinks",
    "pdc_plugin.site",
)
PATH = Path(__file__).parents[1] / "docs/reference.md"
HEAD = """# Python reference

Every published class and function. [The Python API](python.md) shows how they fit together.
`python -m tests.reference` writes this page from the code.
"""


def _exported():
    for module in map(importlib.import_module, PUBLISHED):
        for name in module.__all__:
            thing = inspect.unwrap(getattr(module, name))
            if (inspect.isclass(thing) or inspect.isfunction(thing)) and _is_ours(thing):
                yield module.__name__, name, thing


def _is_ours(thing):
    return thing.__module__.partition(".")[0] in PACKAGES


def _node(thing):
    """From the source, so that the page is the same under every Python."""
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def _words(node):
    return " ".join((ast.get_docstring(node) or "").split())


def _call(name, node):
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    arguments = ast.unparse(node.args).removeprefix("self").removeprefix("cls").removeprefix(", ")
    return f"`{'await ' * isinstance(node, ast.AsyncFunctionDef)}{name}({arguments})`"


def _entry(name, thing):
    node = _node(thing)
    if inspect.isfunction(thing):
        return f"### {_call(name, node)}\n\n{_words(node)}\n"
    body = [each for owner in reversed(thing.__mro__) if _is_ours(owner) for each in _node(owner).body]
    methods = {each.name: each for each in body if isinstance(each, ast.FunctionDef | ast.AsyncFunctionDef)}
    assigned = [each.targets[0] for each in body if isinstance(each, ast.Assign)]
    assigned += [each.target for each in body if isinstance(each, ast.AnnAssign)]
    fields = [key for key in dict.fromkeys(map(ast.unparse, assigned)) if key[0] != "_" and key != "model_config"]
    lines = [f"### {_call(name, methods['__init__']) if '__init__' in methods else f'`{name}`'}", "", _words(node)]
    lines += ["", f"It has {', '.join(f'`{key}`' for key in fields)}."] * bool(fields)
    members = []
    for key, each in methods.items():
        if key[0] != "_":
            is_value = any("property" in ast.unparse(decorator) for decorator in each.decorator_list)
            members.append(f"- {f'`{key}`' if is_value else _call(key, each)}: {_words(each)}".removesuffix(": "))
    return "\n".join([*lines, *[""] * bool(members), *members, ""])


def undescribed():
    return [f"{thing.__module__}:{thing.__name__}" for _, _, thing in _exported() if not _words(_node(thing))]


def text():
    parts, homes = [HEAD], {}
    for module, own in groupby(_exported(), lambda each: each[0]):
        parts.append(f"## `{module}`\n")
        for _, name, thing in own:
            home = homes.setdefault(thing, f"{module}.{name}")
            parts.append(_entry(name, thing) if home == f"{module}.{name}" else f"### `{name}`\n\nSee `{home}`.\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PATH.write_text(text(), "utf-8")
