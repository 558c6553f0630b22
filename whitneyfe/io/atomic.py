"""Paths of users' files: naming them in errors, and replacing one in one step."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from ..errors import WhitneyError

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: object) -> Path:
    """Return `path` as a `Path`, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise WhitneyError(f"expected the name of a file, not {type(path).__name__}")
    return Path(os.path.expanduser(path))


@contextmanager
def naming_file(verb: str, file: Path) -> Iterator[None]:
    """Turn what goes wrong in a block into "cannot <verb> <file>: <cause>"."""
    try:
        yield
    except FileNotFoundError:
        raise WhitneyError(f"cannot {verb} {file}: there is no such file; check the name") from None
    except OSError as error:
        raise WhitneyError(f"cannot {verb} {file}: {error.strerror or error}") from error
    except WhitneyError as error:
        raise WhitneyError(f"cannot {verb} {file}: ", error) from error.__cause__


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a path of the same name in a scratch folder, and move what is written there into place.

    If the block fails or is interrupted, the old file stays whole. Files that a format writes
    beside the main one move first.
    """
    named = as_path(path)
    target = named.resolve()  # a link stays, and the file behind it is replaced
    if target.is_dir():
        raise WhitneyError(f"cannot write {named}: it is a folder; give the name of a file")
    try:
        # Beside the target, since a rename is one step only within a file system.
        with tempfile.TemporaryDirectory(prefix=".whitneyfe-", dir=target.parent) as scratch:
            draft = Path(scratch) / named.name
            yield draft
            _move_into_place(draft, target)
    except OSError as error:
        cause = error.strerror or str(error)
        if not target.parent.is_dir():
            cause = f"the folder {named.parent} does not exist; create it first"
        raise WhitneyError(f"cannot write {named}: {cause}") from error


def _move_into_place(draft: Path, target: Path) -> None:
    """Move the files beside `draft`, and then the draft, which gets the old file's permissions."""
    companions = set(draft.parent.iterdir()) - {draft}
    for companion in sorted(companions):
        os.replace(companion, target.parent / companion.name)
    if target.exists():
        shutil.copymode(target, draft)
    os.replace(draft, target)
