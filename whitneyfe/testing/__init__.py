"""Checks that users run on their own subclasses."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from ..element.spaces import FormSpace, require_space
from ..errors import WhitneyError
from .invariants import INVARIANTS, Subject

__all__ = ["Check", "SpaceCheckError", "SpaceReport", "check_space"]

Status: TypeAlias = Literal["passed", "failed", "skipped"]


class Check(NamedTuple):
    """How one invariant went.

    Attributes
    ----------
    name : str
        That of the invariant, such as "stokes".
    status : {"passed", "failed", "skipped"}
        It is skipped if an invariant that it needs did not pass.
    detail : str
        What was found, or why it failed.

    Examples
    --------
    >>> from whitneyfe.testing import check_space
    >>> check_space(wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=2)).checks[1]
    Check(name='degree', status='passed', detail='at most r = 2')
    """

    name: str
    status: Status
    detail: str


@dataclass(frozen=True)
class SpaceReport:
    """What `check_space` found. It is true if nothing failed, and prints as a table.

    Attributes
    ----------
    checks : tuple of Check
        One for each invariant, in the order in which they ran.
    failed : tuple of str
        The names of the invariants that do not hold.

    Examples
    --------
    >>> from whitneyfe.testing import check_space
    >>> report = check_space(wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=1))
    >>> bool(report)
    True
    >>> print(str(report).splitlines()[0])
    tabulate     passed   shape (P, 3, 2), finite, point by point
    """

    checks: tuple[Check, ...]

    @property
    def failed(self) -> tuple[str, ...]:
        """The names of the invariants that do not hold."""
        return tuple(check.name for check in self.checks if check.status == "failed")

    def __bool__(self) -> bool:
        return not self.failed

    def __str__(self) -> str:
        return "\n".join(f"{name:13}{status:9}{detail}" for name, status, detail in self.checks)


class SpaceCheckError(WhitneyError, AssertionError):
    """A space breaks an invariant. It is an `AssertionError` too, so it fails a test.

    Attributes
    ----------
    report : SpaceReport
        How every invariant went.

    Examples
    --------
    >>> from whitneyfe.testing import SpaceCheckError, check_space
    >>> class OneTwice(wf.FormSpace):
    ...     def tabulate(self, points):
    ...         return np.ones((len(points), 2, 1))
    >>> try:
    ...     check_space(OneTwice(wf.ReferenceSimplex(1), k=0, r=1))
    ... except SpaceCheckError as error:
    ...     print(error.report.checks[2].detail)
    the 2 basis forms have rank 1
    """

    report: SpaceReport


def check_space(
    space: FormSpace, *, tolerance: float = 1e-9, raise_on_failure: bool = True
) -> SpaceReport:
    """Test that a space is what the rest of the library takes it for.

    Each derived quantity is compared with one computed from `tabulate` alone, so members that a
    subclass overrides for speed are tested too.

    Parameters
    ----------
    space : FormSpace
        An instance of the subclass to test.
    tolerance : float
        Relative to the size of each basis form. The round-off of a small simplex far from the
        origin is added to it.
    raise_on_failure : bool
        False returns the report whatever it says.

    Returns
    -------
    SpaceReport
        How each invariant went.

    Raises
    ------
    SpaceCheckError
        It names each invariant that fails, and why.

    Notes
    -----
    These are the invariants, by their names in the report.

    - tabulate: the shape is right, and the values are finite up to the vertices. Each point's
      values depend on it alone, and the points are left unchanged.
    - degree: the values are those of polynomial forms, or are resolved by them, and `dim` counts
      them.
    - independence: the basis has full rank.
    - span: a `TrimmedSpace` spans the trimmed space, and any `dof_supports` determine a form. The
      line says how many unknowns each kind of face has on a mesh, what they are, and what is then
      continuous; or why cells cannot share any.
    - weights, mass: `weight_matrix` and `mass_matrix` agree with quadrature of `tabulate`.
    - stokes: `d_matrix` obeys Stokes' theorem on random simplices.
    - projection, mesh: least squares reproduces a member of the space, and so does projection on a
      mesh of one cell.
    - pickling: a pickled copy has the same basis. A class that cannot be imported is only copied.

    Examples
    --------
    >>> from whitneyfe.testing import check_space
    >>> class Linear(wf.FormSpace):
    ...     def tabulate(self, points):
    ...         return self.simplex.barycentric(points)[:, :, None]
    >>> check_space(Linear(wf.ReferenceSimplex(2), k=0, r=1)).failed
    ()
    """
    is_initialised = hasattr(require_space(space), "proxy")
    if not is_initialised:
        raise WhitneyError(
            f"{type(space).__name__}.__init__ must call super().__init__(simplex, k, r)"
        )
    if not isinstance(tolerance, int | float) or not 0 < tolerance < 1:
        raise WhitneyError(f"tolerance must be a number between 0 and 1, not {tolerance!r}")
    report = _run_invariants(Subject(space, tolerance))
    if raise_on_failure and not report:
        failure = SpaceCheckError(
            f"{type(space).__name__} fails on {', '.join(report.failed)}:\n{report}"
        )
        failure.report = report
        raise failure
    return report


def _run_invariants(subject: Subject) -> SpaceReport:
    checks: dict[str, Check] = {}
    for name, (test, needs) in INVARIANTS.items():
        if needs and checks[needs].status != "passed":
            checks[name] = Check(name, "skipped", f"needs {needs}")
            continue
        try:
            checks[name] = Check(name, "passed", test(subject))
        except WhitneyError as error:
            checks[name] = Check(name, "failed", str(error))
        except Exception as error:  # the user's code may raise anything
            checks[name] = Check(name, "failed", f"{type(error).__name__}: {error}")
    return SpaceReport(tuple(checks.values()))
