"""The public API as lines of text, and the rule for how such a line may change."""

import ast
import inspect
import pkgutil
import re
from dataclasses import is_dataclass
from pathlib import Path

import typer

from whitneyfe.cli import app

ROOT = Path(__file__).parents[1]


def documented():
    """Each name on the API page, with the members that it lists."""
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    entries = re.findall(r"^\.\. auto\w+:: (\S+)(?:\n +:members: (.*))?", page, re.M)
    return {name: members.split(", ") if members else [] for name, members in entries}


def parameters(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(bare))


def our_bases(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("whitneyfe.")]


def attributes(cls):
    """The public attributes that a class and its bases declare."""
    declared = {name for base in our_bases(cls) for name in inspect.get_annotations(base)}
    return sorted(name for name in declared if not name.startswith("_"))


def member_line(name, cls, member):
    value = getattr(cls, member)
    is_method = inspect.isfunction(value) or inspect.ismethod(value)
    return f"{name}.{member}" + (parameters(value) if is_method else "")


def signatures():
    """A line for each documented name, member, attribute and flag."""
    for name, members in documented().items():
        thing = pkgutil.resolve_name(name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield f"{name} < {thing.__base__.__name__}"
        elif is_dataclass(thing):
            yield from (f"{name}.{field}" for field in thing.__dataclass_fields__)
        else:
            yield name + parameters(thing)
            if inspect.isclass(thing):
                yield from (f"{name}.{attribute}" for attribute in attributes(thing))
        yield from (member_line(name, thing, member) for member in members)
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            default = "" if option.required else f" = {option.default}"
            yield f"$ whitneyfe {name} {' '.join(option.opts + option.secondary_opts)}{default}"


def plumbing():
    """A line for each member of a public class that the API page leaves out."""
    classes = {name: pkgutil.resolve_name(name) for name in documented()}
    classes = {name: cls for name, cls in classes.items() if inspect.isclass(cls)}
    listed = {classes[name]: members for name, members in documented().items() if name in classes}
    for name, cls in classes.items():
        bases = our_bases(cls)
        known = {member for base in bases for member in listed.get(base, [])}
        # A member counts once, for the highest public class that has it.
        known |= {member for base in bases[1:] if base in listed for member in dir(base)}
        own = {member for base in bases for member in vars(base) if not member.startswith("_")}
        for member in sorted(own - known - set(attributes(cls))):
            yield member_line(name, cls, member)


def subject(line):
    """What a line describes: a dotted name, or a command and its first flag."""
    if line.startswith("$"):
        return " ".join(line.split()[:4])
    return re.split(r"[( ]", line)[0]


def _arguments(line):
    """The positional and the keyword-only parameters of a line, each with its default or None."""
    text = re.sub(r"<class '[\w.]+'>", lambda match: repr(match[0]), line[line.index("(") :])
    found = ast.parse(f"def f{text}: pass").body[0].args
    defaults = [None] * (len(found.args) - len(found.defaults)) + found.defaults

    def described(names, values):
        return [(a.arg, v and ast.unparse(v)) for a, v in zip(names, values, strict=True)]

    open_ended = found.vararg is not None, found.kwarg is not None
    return (
        described(found.args, defaults),
        described(found.kwonlyargs, found.kw_defaults),
        open_ended,
    )


def is_compatible(old, new):
    """Whether `new` is `old`, except that it may have gained optional keyword arguments."""
    if old.startswith("$") or "(" not in old or "(" not in new:
        return old == new
    old_positional, old_keywords, old_open = _arguments(old)
    new_positional, new_keywords, new_open = _arguments(new)
    gained = new_positional[len(old_positional) :]
    gained += [keyword for keyword in new_keywords if keyword not in old_keywords]
    return (
        new_positional[: len(old_positional)] == old_positional
        and set(old_keywords) <= set(new_keywords)
        and all(default is not None for _, default in gained)
        and new_open == old_open
    )
