"""A program written against a release keeps working. A JSON file lists each release."""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest

from polyr1.cli.arguments import build_parser

MODULES = "polyr1", "polyr1.errors", "polyr1.examples", "polyr1.plot", "polyr1.exact.check"


def parameters(function):
    """Return each parameter as its name, with * if it is keyword-only, and its default."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in found
        if p.name != "self"
    ]


def members(kind):
    names = [name for name in dir(kind) if name[0] != "_" and not hasattr(Exception, name)]
    names += [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return {name: getattr(kind, name, None) for name in names}


def interface():
    """Return every public name with its parameters, and every flag with its choices."""
    found = {}
    for module in map(import_module, MODULES):
        own = [n for n, v in vars(module).items() if inspect.getmodule(v) is module and n[0] != "_"]
        for name in getattr(module, "__all__", own):
            thing, key = getattr(module, name), f"{module.__name__}.{name}"
            found[key] = parameters(thing)
            for part, member in members(thing).items() if inspect.isclass(thing) else ():
                found[f"{key}.{part}"] = parameters(member)
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"{command} {flag}"] = list(action.choices or ())
    return found


@pytest.fixture(params=["8b0911d", "419516c"])
def released(request):
    return json.loads(Path(__file__).with_name(f"released_{request.param}.json").read_text("utf-8"))


def test_released_names_and_flags_remain(released):
    assert len(released) > 300
    assert not set(released) - set(interface())


def test_released_parameters_keep_their_names_order_and_defaults(released):
    for name, now in interface().items():
        old = released.get(name) or []
        assert set(old) <= set(now or []), name
        if " " not in name and name in released and released[name] is not None:
            positional = [p for p in old if p[0] not in "*."]
            assert now[: len(positional)] == positional, name
            assert all("=" in p or p[:2] in ("**", "..") for p in set(now) - set(old)), name
