"""The running command as text, for the report."""

import os
import shlex
from subprocess import list2cmdline

import click
from click.core import ParameterSource

# The address of a cluster does not change the result, and the report is meant to be sent on.
_WITHHELD = ("scheduler",)


def command_line() -> str:
    """The command with its arguments, and then the options that were given, quoted for this system's shell."""
    context = click.get_current_context()
    arguments = []
    options = []
    for parameter in context.command.params:
        name = str(parameter.name)
        if name in _WITHHELD or context.get_parameter_source(name) is not ParameterSource.COMMANDLINE:
            continue
        values = context.params[name] if parameter.multiple else [context.params[name]]
        for value in values:
            if isinstance(parameter, click.Option):
                options += _option_words(parameter, value)
            else:
                arguments.append(str(value))
    words = [*context.command_path.split(), *arguments, *options]
    return list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _option_words(option: click.Option, value: object) -> list[str]:
    if not option.is_flag:
        return [option.opts[0], str(value)]
    if value:
        return [option.opts[0]]
    return [option.secondary_opts[0]]  # such as --no-center
