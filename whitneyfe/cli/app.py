"""The application that the commands attach to, and how it ends."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from .. import __version__
from ..errors import WhitneyError, WhitneyWarning

# Exit statuses. The last is the shell's 128 + SIGINT, which Typer also returns after Ctrl-C.
_REFUSED = 1
_WRONG_USAGE = 2
_INTERRUPTED = 130

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown")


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
    """High-order Whitney forms from formulas or measured integrals, on any simplicial mesh.

    Examples:

    * `whitneyfe demo`

    * `whitneyfe info part.msh`

    * `whitneyfe project part.msh --k 1 --r 3 --field "sin(y), x*z, exp(x)" -o part.vtu`
    """


def _complain(kind: str, message: object) -> None:
    one_line = " ".join(str(message).splitlines())
    print(f"{kind}: {one_line}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    An error or a warning is one line on standard error.
    """
    if arguments is None:
        arguments = sys.argv[1:]
    with warnings.catch_warnings():
        warnings.simplefilter("default", WhitneyWarning)
        warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
        status = _run(list(arguments) or ["--help"])
    if status == _INTERRUPTED:
        _complain("error", "interrupted")
    return status


def _run(arguments: list[str]) -> int:
    try:
        status = app(arguments, prog_name="whitneyfe", standalone_mode=False)
    except (WhitneyError, OSError) as error:
        _complain("error", error)
        return _REFUSED
    except MemoryError:
        _complain("error", "out of memory; lower r or use a coarser mesh")
        return _REFUSED
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except Exception as error:
        # Usage errors come from Click, or from the copy of it that newer Typers carry.
        if not hasattr(error, "format_message"):
            raise
        _complain("error", f"{error.format_message().rstrip('.')}. Try --help.")
        return _WRONG_USAGE
    return int(status or 0)
