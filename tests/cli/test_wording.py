"""Messages speak of flags. Every text in the library's source is tried, and then real mistakes."""

import ast
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import whitneyfe as wf
from whitneyfe.cli.app import flags_of
from whitneyfe.cli.messages import in_flags
from whitneyfe.errors import Phrase, Rows

PACKAGE = Path(wf.__file__).parent
MAKERS = ["project", "fit", "fit-values", "from-data", "from-fluxes", "reconstruct", "transfer"]
FITS = ["fit", "fit-values"]

# The commands that can show the messages of a part of the library; the first match counts.
SHOWN_BY = {
    "io/reading": [*MAKERS, "info", "show"],
    "element/methods/commuting": ["project"],
    "element/methods/named": ["project"],
    "mesh/projection": ["project", "from-data"],
    "io/tables": ["reconstruct", "from-fluxes", *FITS],
    "io/saved": ["transfer", "info", "show"],
    "mesh/geometry/sphere/cells": [*MAKERS, "info", "show"],
    "mesh/operators/integrals": FITS,
    "recovery/fit": FITS,
    "recovery/system": FITS,
    "recovery/point_data": ["from-data"],
    "recovery/transfer": ["transfer"],
    "recovery/reconstruct": ["reconstruct"],
    "recovery/": ["reconstruct", "from-fluxes"],
    "reference/exterior": ["project", "from-data", "reconstruct", *FITS],
    "viz/": ["show"],
    "": MAKERS,
}
# No command runs these, or it passes them nothing that a user gave.
PYTHON_ONLY_FILES = (
    *(
        "errors",
        "cli/",
        "plugins/",
        "testing/",
        "paper/",
        "_util/frozen",
        "_util/mpi",
        "mesh/partition",
    ),
    *(
        "element/fields",
        "element/projector",
        "mesh/hodge",
        "mesh/parts/orienting",
        "mesh/chains",
        "io/writing/partitioned",
        "viz/curves",
        "viz/scene",
    ),
)
# Parts of messages for mistakes that only a program can make, or that are about the user's Python.
PYTHON_ONLY = (Path(__file__).parent / "python_only.txt").read_text("utf-8").splitlines()

PUBLIC = "|".join(name for name in wf.__all__ if name[0].isupper() or "_" in name)
PYTHON = re.compile(
    rf"\b[a-z_]+=(?!=)|\b(?:{PUBLIC}|True|False|None)\b(?!\.SaveAll| both)|`(?:save|write|load)`"
    r"|`(?:fit|project|transfer|reconstruct)`|\b(?:mesh|report|whitneyfe|numpy|u)\.[a-z_]{4,}"
    r"|\b(?:file_format|mesh_name|merge_points|quadrature_degree|global_ids|fit_batches)\b"
    r"|\b(?:periodic|on_sphere|curved)\(|\b(?:[Ll]ower|raise) r\b"
)
SUSPECT = re.compile(rf"{PYTHON.pattern}|^[a-z_]+ must ")


def flags_in(text):
    """The flags that a text tells of, but for those in an example of another command."""
    return re.findall(r"--[a-z][a-z-]*", re.sub(r"`[^`]*`", "", text))


def text_of(node):
    """A string in the source, with a 7 for each value that is put in."""
    if isinstance(node, ast.JoinedStr):
        return "".join(map(text_of, node.values))
    return node.value if isinstance(node, ast.Constant) else "7"


def phrase_of(call):
    values = {keyword.arg: text_of(keyword.value) for keyword in call.keywords}
    return Phrase(*map(text_of, call.args), **values)


def is_cure(node):
    """Whether all phrases below a node are cures: they are called so, or are shared constants."""
    if isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign):
        name = ast.unparse(node).partition("=")[0]
        return "cure" in name or name.isupper()
    return isinstance(node, ast.keyword) and node.arg == "cure"


def messages_in(node, in_cure=False):
    """A message for each sentence and each phrase below a node. Docstrings are none."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Phrase":
        phrase = phrase_of(node)
        yield wf.WhitneyError("", cure=phrase) if in_cure else wf.WhitneyError(phrase), phrase
    elif isinstance(node, ast.JoinedStr | ast.Constant):
        if is_sentence(text_of(node)):
            yield wf.WhitneyError(text_of(node)), None
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from messages_in(child, in_cure or is_cure(node))


def is_sentence(text):
    is_code = not isinstance(text, str) or re.search(r"^<|\n| \| |^7\(", text)
    return not is_code and text.count(" ") > 1


@cache
def messages():
    found = []
    for path in sorted(PACKAGE.rglob("*.py")):
        name = path.relative_to(PACKAGE).as_posix()
        if not name.startswith(PYTHON_ONLY_FILES):
            tree = ast.parse(path.read_text("utf-8"))
            found += [(name, *each) for each in messages_in(tree)]
    return found


@cache
def flags(command):
    return flags_of([command])


def faults(message, command):
    """What a message says in a command that names Python, or a flag that the command lacks."""
    said = in_flags(message, flags(command))
    subjects = re.findall(r"^[a-z_]+(?= must )", said)
    keywords = [word for word in subjects if "--" + word.replace("_", "-") in flags(command)]
    lacking = sorted(set(flags_in(said)) - flags(command))
    return PYTHON.findall(re.sub(r"\bx=0.3", "", said)) + keywords + lacking


def test_no_message_of_the_library_names_python_or_a_flag_that_the_command_lacks():
    wrong = {}
    changed = 0
    for name, message, phrase in messages():
        is_for_python = phrase is None and any(part in str(message) for part in PYTHON_ONLY)
        # Plain flags are in messages that only the commands with those flags come to.
        if is_for_python or (phrase is None and not SUSPECT.search(str(message))):
            continue
        for command in next(shown for start, shown in SHOWN_BY.items() if name.startswith(start)):
            changed += in_flags(message, flags(command)) != str(message)
            if faults(message, command):
                wrong.setdefault(f"{name}: {message}", []).append(command)
    assert not wrong, "give these a Phrase, or a line in python_only.txt:\n" + "\n".join(
        f"{said} {commands}" for said, commands in wrong.items()
    )
    assert changed > 300


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("warn(f'{n} cells are bare; pass fill=0')", ["fill="]),
        ("warn('tolerance must be small')", ["tolerance"]),
        ("warn('too few data; lower r')", ["lower r"]),
        ("warn('too few data', cure=Phrase('use a Fitter'))", ["Fitter"]),
        ("warn(Phrase('{} is slow', fill='zero'))", ["fill="]),
        ("warn(Phrase('no room', command='pass --fill'))", ["--fill"]),
        ("warn('too few data', cure=Phrase('pass {}', fill='zero'))", []),
    ],
)
def test_the_search_finds_python_in_a_new_message(source, found):
    said = [message for message, _ in messages_in(ast.parse(source))]
    assert [fault for message in said for fault in faults(message, "fit")] == found


def test_each_phrase_has_a_place_for_its_arguments_and_a_command_that_offers_it():
    phrases = [phrase for _, _, phrase in messages() if phrase is not None and phrase.command]
    # Texts and names that are only known at run time cannot be judged here.
    for phrase in (each for each in phrases if "7" not in (each.command, *each.names)):
        assert phrase.command.count("{}") == len(phrase.names) + len(phrase.values), str(phrase)
        message = wf.WhitneyError("", cure=phrase)
        is_offered = any(in_flags(message, flags(name)) for name in [*MAKERS, "info", "show"])
        assert is_offered, str(phrase)


def test_the_list_for_python_holds_nothing_that_the_library_no_longer_says():
    everything = "\n".join(str(message) for _, message, _ in messages())
    assert [part for part in PYTHON_ONLY if part not in everything] == []


JUMP = wf.WhitneyError("by 1", cure=Phrase("pass {} to keep the jump", conforming=False))
FILLS = [Phrase("pass {}", fill="zero"), Phrase("{}", fill="nearest")]
ORDER = wf.WhitneyError("= 0 is out of range", argument="order")


@pytest.mark.parametrize(
    ("command_name", "message", "said"),
    [
        (
            "transfer",
            wf.WhitneyError("bare", cure=FILLS),
            "bare; pass --fill zero, or --fill nearest",
        ),
        ("fit", wf.WhitneyError("bare", cure=[*FILLS, "refine"]), "bare; refine"),
        ("info", Phrase("{} would", merge_points=1e-9), "--merge-points 1e-09 would"),
        ("info", Phrase("{} joins", merge_points=0), "--merge-points 0 joins"),
        ("info", Phrase("straight; {} keeps", curved=True), "straight; --curved keeps"),
        ("show", Phrase("try {} or {}", slice=..., clip=...), "try --slice or --clip"),
        ("show", Phrase("{} needs", color="my {} soil"), "--color 'my {} soil' needs"),
        ("show", ORDER, "--order = 0 is out of range"),
        ("project", ORDER, "--support-order = 0 is out of range"),
        ("fit", ORDER, "order = 0 is out of range"),
        ("project", JUMP, "by 1; pass --cell-by-cell to keep the jump"),
        ("from-data", JUMP, "by 1"),
        (
            "fit",
            Phrase("the mesh's cells' size; lower {}", "r"),
            "the mesh's cells' size; lower --r",
        ),
        ("fit", "a lower rank, and k = 2", "a lower rank, and k = 2"),
    ],
)
def test_a_message_in_flags(command_name, message, said):
    assert in_flags(wf.WhitneyError(message), flags(command_name)) == said


def test_all_rows_count_as_lines_and_each_line_once():
    message = wf.WhitneyError("in a, ", wf.WhitneyError(Rows("points", np.arange(20)), " are far"))
    said = in_flags(message, (), lines=np.repeat(np.arange(2, 12), 2))
    assert said == "in a, points on lines 2, 3, 4, 5, 6, 7, 8, 9 and 2 more are far"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    box = wf.Mesh.box(2, 2)
    both = {"point_data": {"t": box.points[:, 0]}, "cell_data": {"t": np.arange(8.0)}}
    wf.write("m.vtu", wf.Mesh(box.points, box.cells, **both))
    wf.write("big.vtu", wf.Mesh(2 * box.points, box.cells))
    wf.save("u.npz", wf.project((1, 2), box, 1, 1))
    Path("far.csv").write_text("x,y,value\n0.5,0.5,1\n3,3,1\n")
    Path("rays.csv").write_text("x0,y0,x1,y1,value\n0,0,3,3,1\n")
    Path("m.txt").write_text("not a mesh")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("info m.txt", "give --format as one of"),
        ("info m.vtu --format no", "--format must be one of"),
        ("info m.vtu --mesh-name a", "leave out --mesh-name"),
        ("info m.vtu --merge-points -1", "--merge-points must be"),
        ("info m.vtu --periodic", "read it without --periodic\n"),
        ("info m.vtu --radius 0", "--radius must be"),
        ("project u.npz -k 0 --field x", "give the field to info, show or transfer"),
        ("project m.vtu -k 0 -r 900 --field x", "Lower --r and"),
        ("project m.vtu -k 0 --field x --workers 0", "--workers must be"),
        ("project m.vtu -k 0 --field x --proxy flux", "use --proxy components"),
        ("project m.vtu -k 0 --field x --method best", "--method must be one of"),
        ("project m.vtu -k 0 --field x --quadrature-degree a", "a whole number or 'adaptive'"),
        ("project m.vtu -k 0 --field x --support-order 2 --method interpolant", "leave out --supp"),
        ("project m.vtu -k 1 --field x,y --full --method commuting", "does not go with --full"),
        ("project m.vtu -k 0 --field x -o u.stl", "hold no fields; use one of"),
        ("fit m.vtu rays.csv", "pass --outside ignore"),
        (
            "fit m.vtu rays.csv --outside ignore",
            "lower --r, coarsen the mesh, or pass --smoothing auto",
        ),
        ("fit m.vtu rays.csv --smoothing much", "--smoothing must be a number or 'auto'"),
        ("fit m.vtu rays.csv --tolerance -1", "--tolerance must be"),
        ("fit m.vtu rays.csv --decimal x", "--decimal must be"),
        ("fit-values m.vtu far.csv", "points on line 3 lie outside"),
        ("fit-values m.vtu far.csv --penalty no", "--penalty must be one of"),
        ("from-data m.vtu t --on faces", "--on must be one of"),
        ("transfer m.vtu m.vtu", "`whitneyfe from-data` makes one"),
        ("transfer u.npz big.vtu", "pass --fill nearest to extend"),
        ("transfer u.npz m.vtu --bounded", "--bounded is for scalars"),
        (
            "show u.npz --explode --png a.png",
            "--explode does not apply to a 1-form on cells of dimension 2; it takes --",
        ),
        ("show u.npz --clim 1 0 --png a.png", "--clim must rise, from above 0 if --log,"),
        ("show u.npz --error x --png a.png", "--error has 1 component(s), but the field needs 2"),
        ("show -n 0 --png a.png", "--n = 0 is out of range"),
        ("show -k 1 -r 0 --png a.png", "--order = 0 is out of range"),
    ],
)
def test_a_mistake_is_told_in_flags(files, command, line, said):
    status, _, errors = command(*line.split())
    assert status == 1 and said in errors
    assert not PYTHON.search(errors)
    assert set(flags_in(errors)) <= flags(line.split()[0])


@pytest.mark.parametrize(
    "text",
    [
        "fill='zero'",
        "lower r",
        "merge_points=0",
        "curved=True",
        "it's `fit`",
        "r must",
        "\ue000\ue010\ue001",
    ],
)
def test_the_users_text_stays_as_it_is(files, command, text):
    Path(text).mkdir()
    Path(text, "far.csv").write_text(f'x,y,"{text}"\n0.5,0.5,1\n3,3,1\n', "utf-8")
    Path("own.py").write_text(f"def f(x):\n    raise RuntimeError({text!r})", "utf-8")
    assert f"cannot read {text}.msh: " in command("info", f"./{text}.msh")[2]
    assert repr(text) in command("project", "m.vtu", "-k", 0, "--region", f"{text}=1")[2]
    assert (
        f"RuntimeError: {text}\n"
        in command("project", "m.vtu", "-k", 0, "--field-from", "own.py:f")[2]
    )
    Path("named.csv").write_bytes(Path(text, "far.csv").read_bytes())
    assert repr(text) in command("fit-values", "m.vtu", "named.csv")[2]
    Path(text, "far.csv").write_bytes(Path("far.csv").read_bytes())
    errors = command("fit-values", "m.vtu", f"{text}/far.csv")[2]
    assert errors.startswith(f"error: {text}/far.csv: ") and "--outside ignore" in errors


def test_advice_to_the_users_python_stays_python(files, command):
    Path("own.py").write_text("import whitneyfe as wf\nwf.read_mesh('m.txt')")
    errors = command("project", "m.vtu", "-k", 0, "--field-from", "own.py:f")[2]
    assert "give file_format as one of" in errors


def test_a_warning_speaks_of_flags_and_lines(files, command):
    Path("beams.csv").write_text("x,y,value,dx,dy\n0.5,0.5,1,1,0\n0.2,0.5,1,0,2\n")
    errors = command("fit-values", "m.vtu", "beams.csv", "--direction", "d")[2]
    assert "warning: the directions of points on line 3 are no unit" in errors
    Path("gaps.csv").write_text("x,y,u,v\n0.5,0.5,1,\n")
    assert "warning: the column 'v' is empty" in command("fit-values", "m.vtu", "gaps.csv")[2]
    assert "pass --fill to accept" in command("transfer", big_field(), "m.vtu")[2]


def big_field():
    wf.save("big.npz", wf.project(1, wf.read_mesh("big.vtu"), 0, 1))
    return "big.npz"
