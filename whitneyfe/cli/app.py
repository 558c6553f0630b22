"""The application that the commands attach to, and how it ends."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from .. import __version__
from ..errors import WhitneyError, WhitneyWarning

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
    print(f"{kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. An error or a warning is one line on standard error."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with warnings.catch_warnings():
        warnings.simplefilter("default", WhitneyWarning)
        warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
        try:
            status = app(arguments, prog_name="whitneyfe", standalone_mode=False)
        except (WhitneyError, OSError) as error:
            _complain("error", error)
            return 1
        except MemoryError:
            _complain("error", "out of memory; lower r or use a coarser mesh")
            return 1
        except (KeyboardInterrupt, typer.Abort):
            status = 130
        except Exception as error:
            # Usage errors come from Click, or from the copy of it that newer Typers carry.
            if not hasattr(error, "format_message"):
                raise
            _complain("error", f"{error.format_message().rstrip('.')}. Try --help.")
            return 2
    if status == 130:
        _complain("error", "interrupted")
    return int(status or 0)
