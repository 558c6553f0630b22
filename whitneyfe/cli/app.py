"""The application that the commands attach to, and how it ends."""

import inspect
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperGroup

from .. import __version__
from ..errors import WhitneyError, WhitneyWarning
from .messages import in_flags

Function = TypeVar("Function", bound=Callable[..., None])

# Exit statuses. The last is the shell's 128 + SIGINT, which Typer also returns after Ctrl-C.
_REFUSED = 1
_WRONG_USAGE = 2
_INTERRUPTED = 130

# The help lists the commands in this order: looking, making a field, and the rest.
_ORDER = "demo info show project fit fit-values from-data from-fluxes reconstruct transfer paper"
# What other programs call the order of a space.
_ORDER_ELSEWHERE = ("--order", "--degree", "-p")


class _Commands(TyperGroup):
    """Commands whose flags of one letter, such as --k, also take a single dash."""

    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=_ORDER.split().index)

    def get_params(self, ctx: Any) -> Any:
        return _tidied(super().get_params(ctx))

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        command = super().get_command(ctx, cmd_name)
        if command is not None:
            _tidied(command.get_params(ctx))
        return command


def _tidied(options: list[Any]) -> list[Any]:
    for option in options:
        short = [flag[1:] for flag in option.opts if flag[:-1] == "--"]
        option.opts = list(dict.fromkeys([*option.opts, *short]))
        # Newer Typers write <bool> beside a switch, as if it took a value.
        if getattr(option, "is_flag", False):
            option.metavar = " "
    return options


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["--help", "-h"]},
)


def command(function: Function) -> Function:
    """Attach a function to the application, as the command of its name.

    Flags that go together are declared once, as the annotated fields of a named tuple. A parameter
    of such a type stands for all of them, and its default, if it has one, gives theirs.
    """
    parameters = inspect.signature(function).parameters.values()
    groups = {each.name: _flags_in(each) for each in parameters}

    def run(**given: Any) -> None:
        for each in parameters:
            if flags := groups[each.name]:
                values = {flag.name: given.pop(flag.name) for flag in flags}
                given[each.name] = each.annotation(**values)
        function(**given)

    # Typer reads a command's flags from its signature.
    flat = [flag for each in parameters for flag in groups[each.name] or [each]]
    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])
    run.__signature__ = signature  # type: ignore[attr-defined]
    run.__doc__ = function.__doc__
    app.command(function.__name__.replace("_", "-"))(run)
    return function


def _flags_in(parameter: inspect.Parameter) -> list[inspect.Parameter]:
    """The flags that a parameter stands for, if its type is a named tuple."""
    group = parameter.annotation
    if not hasattr(group, "_fields"):
        return []
    defaults = group() if parameter.default is parameter.empty else parameter.default
    return [
        parameter.replace(name=name, annotation=kind, default=getattr(defaults, name))
        for name, kind in inspect.get_annotations(group).items()
        if hasattr(kind, "__metadata__")
    ]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"whitneyfe {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Finite element fields of any order, from formulas, measurements or finite-volume fluxes.

    The elements are Whitney forms. `-r` is their order, and `-k` the dimension of what a field is
    integrated over:

    * `-k 0`, points: a continuous scalar (Lagrange)

    * `-k 1`, lines: a vector in H(curl) (Nedelec)

    * `-k 2` in 3-D, surfaces: a vector in H(div) (Raviart-Thomas). In 2-D it is
    `-k 1 --proxy flux`.

    * `-k 3`, or `-k 2` in 2-D, cells: a density (discontinuous)

    Start with `whitneyfe demo`, and see `whitneyfe COMMAND -h`. For example:

    `whitneyfe project part.msh -k 1 -r 3 --field "sin(y), x*z, exp(x)" -o part.vtu`
    """


def flags_of(arguments: Sequence[str]) -> set[str]:
    """The flags of the command that the arguments name."""
    group: Any = typer.main.get_command(app)
    name = next((argument for argument in arguments if argument in group.commands), None)
    options = [] if name is None else group.commands[name].params
    return {flag for option in options for flag in option.opts + option.secondary_opts}


def _complain(kind: str, message: object) -> None:
    one_line = " ".join(str(message).splitlines())
    print(f"{kind}: {one_line}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    An error or a warning is one line on standard error.
    """
    given = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]

    def show_warning(message: Any, category: type[Warning], filename: str, *_: Any) -> None:
        # The library's advice to the user's own Python file is right as it stands.
        is_for_python = any(f"{Path(filename).name}:" in argument for argument in given)
        is_ours = isinstance(message, WhitneyWarning) and not is_for_python
        _complain("warning", in_flags(message, flags_of(given)) if is_ours else message)

    with warnings.catch_warnings():
        warnings.simplefilter("default", WhitneyWarning)
        warnings.showwarning = show_warning  # type: ignore[assignment]
        status = _run(given)
    if status == _INTERRUPTED:
        _complain("error", "interrupted")
    return status


def _run(arguments: list[str]) -> int:
    try:
        status = app(list(arguments), prog_name="whitneyfe", standalone_mode=False)
    except WhitneyError as error:
        _complain("error", in_flags(error, flags_of(arguments)))
        return _REFUSED
    except OSError as error:
        _complain("error", error)
        return _REFUSED
    except MemoryError:
        _complain("error", "out of memory; lower --r or use a coarser mesh")
        return _REFUSED
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except Exception as error:
        # Usage errors come from Click, or from the copy of it that newer Typers carry.
        if not hasattr(error, "format_message"):
            raise
        _complain("error", f"{_usage_message(error, arguments)}. Try --help.")
        return _WRONG_USAGE
    return int(status or 0)


def _usage_message(error: Any, arguments: Sequence[str]) -> str:
    flag = getattr(error, "option_name", None)
    flags = flags_of(arguments)
    if flag in _ORDER_ELSEWHERE and flag not in flags and "--r" in flags:
        return f"No such option: {flag}; the order of the space is --r"
    return str(error.format_message()).rstrip(".")
