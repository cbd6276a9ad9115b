"""`hecore`'s own names, and those that the docs give to a user."""

import inspect
import pkgutil
import re
from enum import Enum

from pydantic import BaseModel

import hecore
from tests.release.installations import CHECKOUT
from tests.release.interface.listing import REQUIRED, default, entry, pinned


def _documented():
    for page in (CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md")):
        text = page.read_text()
        for module, names in re.findall(r"^ *from (hecore[\w.]*) import (\([^)]*\)|[\w, ]+)", text, re.M):
            yield from (f"{module}.{name}" for name in re.findall(r"\w+", names))
        if page.name != "architecture.md":  # which tells maintainers of the inside
            yield from re.findall(r"`(hecore(?:\.\w+)+)", text)


def signature(name, function):
    yield entry(name, "callable")
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(parameters, 1):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name} > {'*' if each.kind is each.VAR_POSITIONAL else '**'}"
            continue
        value = each.default
        yield entry(
            f"{name} > {each.name}",
            each.kind is not each.KEYWORD_ONLY and f"position {position}",
            each.kind is not each.POSITIONAL_ONLY and "keyword",
            REQUIRED if value is each.empty else _default(value),
        )


def _default(value):
    if inspect.isfunction(value):  # whose spelling holds an address
        return "default function"
    return f"default {type(value).__name__}" if isinstance(value, BaseModel) else default(value)


def _fields(name, model):
    for member, field in model.model_fields.items():
        trait = REQUIRED if field.is_required() else _default(field.get_default(call_default_factory=True))
        yield entry(f"{name} > {member}", trait)


def _described(name, thing):
    if not inspect.isclass(thing):
        yield from signature(name, thing) if callable(thing) else [name]
    elif issubclass(thing, Enum):
        yield from (entry(f"{name} > {each.name}", f"value {each.value}") for each in thing)
    elif issubclass(thing, BaseException):
        yield entry(name, *(f"is a {base.__name__}" for base in thing.__mro__[1:-2]))
    elif issubclass(thing, BaseModel):
        yield entry(name, "callable")
        yield from _fields(name, thing)
    else:
        yield from signature(name, thing)


def entries():
    # A name stays public when the docs no longer give it.
    earlier = {re.split(" > |: ", line)[0] for line in pinned().get("Python", [])}
    methods = {"hecore.Calibration.save", "hecore.Calibration.id"}
    for name in {*(f"hecore.{name}" for name in hecore.__all__), *methods, *_documented(), *earlier}:
        try:
            thing = pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            assert name in earlier, f"the docs name {name}, which does not exist"
            continue
        yield from _described(name, thing)
