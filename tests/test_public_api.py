"""The public names and their arguments are a promise. `python -m tests.test_public_api` renews the list."""

import inspect
from pathlib import Path

import click

import mwdask as mw
from mwdask.cli._main import commands

LISTED = Path(__file__).with_name("public_api.txt")


def described(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from described(f"{name}.{member}", getattr(value, member))
    elif not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        yield name
    else:
        parameters = [p for p in inspect.signature(value).parameters.values() if p.name != "self"]
        yield name + str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))
        ours = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("mwdask")]
        for member in sorted({m for base in ours for m in vars(base) if not m.startswith(("_", "set_"))}):
            attribute = inspect.getattr_static(value, member)
            if inspect.isfunction(attribute):
                yield from described(f"{name}.{member}", attribute)
            elif hasattr(attribute, "__get__"):
                yield f"{name}.{member}"


def flags_of(name, command):
    if isinstance(command, click.Group):
        for inner in command.list_commands(None):
            yield from flags_of(f"{name} {inner}", command.get_command(None, inner))
    else:
        options = [p for p in command.params if isinstance(p, click.Option)]
        yield " ".join([name, *sorted(flag for p in options for flag in (*p.opts, *p.secondary_opts))])


def public_api():
    lines = list(described("mwdask", mw))
    return sorted([*lines, *flags_of("mwdask", commands)])


def test_the_public_names_are_the_listed_ones():
    assert public_api() == LISTED.read_text().splitlines()


def test_type_checkers_see_every_lazy_name():
    source = inspect.getsource(mw).partition("_SUBMODULES")[0]
    assert [name for name in mw.__all__ if name not in source] == []


if __name__ == "__main__":
    LISTED.write_text("\n".join(public_api()) + "\n")
