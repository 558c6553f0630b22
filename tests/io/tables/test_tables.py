import dataclasses
import gzip
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import whitneyfe as wf

CLEAN = """x0,y0,x1,y1,value
0,0.25,1.5,0.125,-1.75
1200.5,0.5,0.75,1,0.001
0.5,-0.5,0.25,1,
"""
VERTICES = [[[0, 0.25], [1.5, 0.125]], [[1200.5, 0.5], [0.75, 1]], [[0.5, -0.5], [0.25, 1]]]
VALUES = [-1.75, 0.001, np.nan]
HEADER, BODY = CLEAN.split("\n", 1)
SPACED = CLEAN.replace(",", "  ")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def run(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return wf.read_table(path, **options)

    return run


def each_row(change, delimiter=","):
    return "\n".join(delimiter.join(change(line.split(","))) for line in CLEAN.splitlines())


def assert_clean(table):
    assert_array_equal(table.vertices, VERTICES)
    assert_array_equal(table.values, VALUES)


def test_a_clean_table(read):
    table = read(f"Survey\n\n{HEADER}\n# first\n{BODY}")
    assert_clean(table)
    assert (table.k, len(table), table.entities, table.sigma) == (1, 3, None, None)
    assert table.lines.tolist() == [5, 6, 7]
    assert not table.values.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        table.values = None


SAME = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": SPACED,
    "padded": CLEAN.replace(",", " ,\xa0 "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": SPACED.replace(".", ","),
    "quoted decimal commas": each_row(lambda cells: [f'"{c.replace(".", ",")}"' for c in cells]),
    "quoted with spaces": each_row(lambda cells: [f'"{c}"' for c in cells], " "),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "Swiss thousands": CLEAN.replace("1200.5", "1'200.5"),
    "French thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1\u202f200"),
    "German thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "Fortran": CLEAN.replace("0.001", "1.0D-3").replace("0.125", "+.125d0"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "full width": CLEAN.replace("0.001", "\uff10\uff0e\uff10\uff10\uff11"),
    "Windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "Windows twice": CLEAN.replace("\n", "\r\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "capitals and units": "X_0 [m],Y 0 (m),x1 / m, 'Y1' ,VALUE (m²/s)\n" + BODY,
    "units among spaces": SPACED.replace("x0", "x0 [m]").replace("value", "value (m2 / s)"),
    "a row of units": f"{HEADER}\nm,m,m,m,1/s\n{BODY}",
    "wrapped names": 'x0,y0,x1,y1,"value\n[m]"\n' + BODY,
    "from 1": "x1,y1,x2,y2,value\n" + BODY,
    "reversed": each_row(lambda cells: cells[::-1]),
    "reversed tabs": each_row(lambda cells: cells[::-1], "\t"),
    "index": each_row(lambda cells: ["" if cells[0] == "x0" else "7", *cells]),
    "index named #": each_row(lambda cells: ["#" if cells[0] == "x0" else "7", *cells]),
    "extra": each_row(lambda cells: ['"#a, ""b"""', *cells, '5" pipe', '"two\nlines"']),
    "centres too": each_row(lambda c: [*c, *(("x", "y") if c[0] == "x0" else ("1", "2"))]),
    "point numbers too": each_row(lambda c: [*c, *(("p0", "p1") if c[0] == "x0" else ("1", "2"))]),
    "notes with spaces": SPACED.replace("value", "value note").replace("-1.75", "-1.75 by well 3"),
    "trailing commas": f"{HEADER}\n" + BODY.replace("\n", ",,\n"),
    "titles": "sep=,\nThe value at x and y, 2024\n12 3 4\nx: east, y: north\n,,,,\n" + CLEAN,
    "prose that names the columns": "# x0 y0 x1 y1 and value in SI\n" + SPACED,
    "prose below": SPACED.replace("value\n", "value\n# x y value\n"),
    "savetxt": "# " + SPACED,
    "savetxt with tabs": "#\t" + CLEAN.replace(",", "\t"),
    "savetxt under prose": "# the value at x and y\n# " + SPACED + "# x y value\n",
    "comments": CLEAN.replace("\n", '\n% a "\n  // b\n"# c, d",,,,\n#1,2,3,4,5\n \n,,,,\n'),
    "headings": SPACED.replace("\n1200", "\n### the second part follows here\n1200"),
    "remarks": CLEAN.replace("-1.75", "-1.75 # checked"),
    "remarks among spaces": SPACED.rstrip() + " # lost\n",
    "joined files": CLEAN.replace("\n1200", f"\n\ufeff{HEADER}\n1200"),
    "Markdown": each_row(lambda c: ["", *c, ""], "|").replace("\n", "\n|-|-|-|-|-|\n", 1),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_table_as_people_save_it(read, name):
    assert_clean(read(SAME[name]))


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252", "cp850"],
)
def test_encodings(read, encoding):
    assert_clean(read(CLEAN.encode(encoding)))
    assert_clean(read(f"Zürich, 20 °C\n{CLEAN}".encode(encoding)))


def test_a_name_in_another_code_page(read):
    content = CLEAN.replace("value", "Поток").encode("cp1251")
    assert_clean(read(content, value="поток", encoding="cp1251"))
    with pytest.raises(wf.WhitneyError, match="encoding="):
        read(content, value="поток")
    assert_clean(read(CLEAN.replace("value", "Débit").encode("cp1252"), value="débit"))


@pytest.mark.parametrize("word", ["", " ", "NaN", "NA", "n/a", "#N/A", "null", "-", '""'])
def test_not_measured(read, word):
    assert_array_equal(read(f"value,x\n{word},1\n2,3").values, [np.nan, 2])


@pytest.mark.parametrize(
    ("header", "shape"),
    [
        ("x", (1, 1)),
        ("x y z", (1, 3)),
        ("x0 x1", (2, 1)),
        ("x0 y0 z0 x1 y1 z1 x2 y2 z2", (3, 3)),
        ("p0 p1", (2,)),
        ("n0 n1 n2", (3,)),
        ("V1 V2 V3 V4", (4,)),
        ("node_1 node_2", (2,)),
        ("node", (1,)),
    ],
)
def test_kinds_of_support(read, header, shape):
    numbers = np.arange(np.prod(shape)) + 1
    table = read(f"value {' '.join(header.split()[::-1])}\n0.5 {' '.join(map(str, numbers[::-1]))}")
    held, other = (table.vertices, table.entities)[:: 1 if len(shape) == 2 else -1]
    assert_array_equal(held, numbers.reshape(1, *shape))
    assert other is None
    assert held.dtype == (float if len(shape) == 2 else np.int64)
    assert table.k == shape[0] - 1


@pytest.mark.parametrize(
    ("names", "value"),
    [
        ("real,imag", None),
        ("Re,Im", None),
        ("value,value_imag", None),
        ("Re(value),Im(value)", None),
        ("value (real),value (imaginary)", None),
        ("E_re [V],E_im [V]", "E"),
        ("E (real),E (imag)", "E"),
    ],
)
def test_complex_values(read, names, value):
    assert_array_equal(read(f"x,{names}\n0,1,-2\n1,,", value=value).values, [1 - 2j, np.nan])


def test_choosing_the_value(read):
    text = "x,value,Re,Flow rate [l/s],v1,q,Q,sigma,q_sigma\n0,1,2,3,4,5,6,7,8"
    names = [None, "flow_rate", "Flow rate [l/s]", "v1", "q", "Q"]
    assert [read(text, value=name).values[0] for name in names] == [1, 3, 3, 4, 5, 6]
    assert (read(text).sigma[0], read(text, value="q").sigma[0]) == (7, 8)


def test_sigma(read):
    assert_array_equal(read("x,value,Sigma\n0,1,0.5\n1,,0\n2,,").sigma, [0.5, np.nan, np.nan])
    assert read("x,value,sigma\n0,1,").sigma is None
    assert read("x,value,sigma\n0,1,0").sigma.tolist() == [0]


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("x;value\n1;1,234", ",", 1.234),
        ("x;value\n1;1,234", ".", 1234),
        ("x;value\n1;1.234", ",", 1234),
        ("x;value\n0,5;1,234", None, 1.234),
        ("x;value\n0.5;1.234", None, 1.234),
        ("x;value\n1.000,5;1.234", None, 1234),
        ("x;value\n1;0,234", None, 0.234),
        ("x;value\n1;1,234E3", None, 1234),
        ("x,value\n1,1.234", None, 1.234),
        ("x value\n1 0.25-100", None, 0.25e-100),
    ],
)
def test_decimal_marks(read, text, decimal, expected):
    assert read(text, decimal=decimal).values[0] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (BODY, "no header"),
        (HEADER, "no rows"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (gzip.compress(b"x", mtime=0), "gzip"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (CLEAN.replace("1200", "12\0"), "line 3 holds a zero byte"),
        (CLEAN.replace("value", "flux"), "line 1: no column is called 'value'.*'flux'.*value="),
        (CLEAN.replace("y1", "h"), "'y1' is missing"),
        (CLEAN.replace("y1", "Y0"), "'y0' appears twice"),
        (CLEAN.replace("x1,y1", "x2,y2"), "'x1' is missing"),
        (CLEAN.replace("x0,y0", "x,y"), "number the coordinates"),
        ("the value at x\n" + CLEAN.replace("y1", "h"), "line 2: .*'y1' is missing"),
        ("x,y,p0,p1,value\n1,2,3,4,5", "rename the extra"),
        ("n0,n1,v0,v1,value\n1,2,3,4,5", "rename one set"),
        ("x1,x2,x3,value\n1,2,3,4", "cannot have 3 vertices"),
        ("a,value\n1,2", "where the supports are"),
        ("x,value,Value\n1,2,3", "mean the same"),
        ("x,value,re,im\n1,2,3,4", "also real and imaginary"),
        ("x,re,im\n1,2,", "line 2: column 'im' is empty"),
        ("x,value\n1,", "no measurement"),
        ("x,value\n1,2\n,3\n4,5", "line 3: .*no coordinates"),
        ("x,y,value\n1,,2", "line 2: column 'y' holds no number"),
        ("p0,p1,value\n1,2.5,3", "line 2: column 'p1'.*whole"),
        ("p0,p1,value\n-1,2,3", "line 2: column 'p0'.*not negative"),
        ("x,value,sigma\n1,2,-1", "line 2: column 'sigma'.*0 or more"),
        ("x,value,sigma\n1,2,1\n1,2,", "line 3: column 'sigma'"),
        ("x;value\n1;1,234", "line 2: '1,234'.*ambiguous.*decimal="),
        ("x;value\n1;1.234", "line 2: '1.234'.*ambiguous.*decimal="),
        ("x;value\n0.5;1,234", "ambiguous"),
        ("x;value\n1;0,5\n2;0.5", "line 2: .*decimal comma, but line 3"),
        ("x,value\n0,5,1,5", "line 2 has 4 cells.*decimal commas"),
        ("x,value,note\n1,2,\n1,2,5,", "line 3 has 4 cells"),
        ("x y value\n1 2 3\n1", "line 3 has 1 cells"),
        ("x value depth\n1 2 3\n1    3", "line 3 has 2 cells.*NaN"),
        ("x wind speed value depth\n1 2 3 4", "line 2 has 4 cells.*quote names"),
        ("x\t\tvalue\tdepth\n1\t\t2\t3\n0.123456789\t2\t3", "line 3 has 3 cells"),
        ("name x value\nWell 3 1 2", "line 2 has 4 cells.*quote"),
        ('x,value,note\n1,2,"a\n3,4,b"\n5,6,c', "line 2: a quotation mark"),
        ("x,y,value\n#DIV/0!,1,2\n3,4,5", "line 2: '#DIV/0!'"),
        ("x,value\n1,2\n#N/A,3\n4,5", "line 3: column 'x' holds no number"),
        ("x\ty\tvalue\n\t1\t2\n3\t4\t5", "line 2: column 'x' holds no number"),
        ('x,value,note\n0,1,a\n1,2,"b\n', "line 3: a quotation mark"),
        ("x,value\n1,1e999", "line 2: .*too large"),
        ("x,value\nO.5,1\n2,3", "line 2: 'O.5'"),
        ("x,value\nO.5,\n2,3", "line 2: 'O.5'"),
    ],
    ids=lambda case: case if isinstance(case, str) and len(case) < 30 else "",
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(wf.WhitneyError, match=f"cannot read .*data.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    "cell", ["inf", "1_0", "10²", "5%", "<0.1", "1 2", "12-345", "1.2.3", "#DIV/0!", "2024-01-02"]
)
def test_what_is_no_number_is_never_read_as_one(read, cell):
    with pytest.raises(wf.WhitneyError, match=r"line 3: .* in column 'value' is not a finite"):
        read(f"value,x\n1,2\n{cell},3\n")


def test_bad_arguments(read, tmp_path):
    for options, message in [
        ({"decimal": ";"}, "decimal must be"),
        ({"decimal": ","}, "does not suit a decimal comma"),
        ({"encoding": "klingon"}, "not a known encoding"),
        ({"encoding": "zip"}, "not a known encoding"),
        ({"value": 3}, "must be a name"),
    ]:
        with pytest.raises(wf.WhitneyError, match=message):
            read(CLEAN, **options)
    for path, message in [(tmp_path, "folder"), (tmp_path / "no.csv", "no such file")]:
        with pytest.raises(wf.WhitneyError, match=message):
            wf.read_table(path)


@pytest.mark.parametrize(
    ("text", "message", "values"),
    [
        ("x,value\n1,2\nExported on Monday", "3 of the table.*left out", [2]),
        ("x y value\n0 1 2\nRows: 1", "3 of the table.*left out", [2]),
        ("name,x,value\na,1,2\nb,3,4\nTotal,4,6", "totals", [2, 4]),
        ("x,y,value\n1,2,3\nSum:,2,3", "totals", [3]),
        ("x,value\n1,2\n3", "ends before its value", [2, np.nan]),
        ("x,value,depth\n1,2,3\n4,5", "line 3 .*fewer cells", [2, 5]),
        ("name,x,value\n#1,1,2\nb,3,4", "as a comment", [4]),
        ("x,value\n1,2\n3,-9999", "line 3 .*-9999", [2, -9999]),
        ("x [m],y [mm],value\n1,2,3", "differ in unit", [3]),
        ("x,value [m],sigma [%]\n1,2,3", "differ in unit", [2]),
        ("x,value,sigma (%)\n1,2,3", "differ in unit", [2]),
    ],
)
def test_doubts_are_warnings(read, text, message, values):
    with pytest.warns(wf.WhitneyWarning, match=message):
        assert_array_equal(read(text).values, values)


def test_labels_that_only_look_like_totals(read):
    assert len(read("kind,x,value\nmean,1,2\nmean,3,4")) == 2
    assert len(read("name,x,value\na,1,2\nSummit,3,4\nMax Planck,5,6")) == 3


def test_a_long_table_is_exact_and_its_last_row_settles_the_decimal_mark(read, rng):
    values = rng.integers(1000, 9999, 20_000) / 1000
    rows = [f"{i};{value:.3f}".replace(".", ",") for i, value in enumerate(values)]
    table = read("\n".join(["node;value", *rows, "0;0,5"]))
    assert_array_equal(table.values, [*values, 0.5])
    assert_array_equal(table.lines, np.arange(20_001) + 2)


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("row", [1, 8191, 8192, 8193, 9000])
def test_an_odd_row_is_noticed_anywhere_in_a_long_table(read, delimiter, row):
    def with_row(text):
        rows = ["a,1,2"] * 9000
        return "\n".join(["name,x,value", *rows[:row], text, *rows]).replace(",", delimiter)

    assert read(with_row("# a,1,2")).lines[row - 1 : row + 1].tolist() == [row + 1, row + 3]
    with pytest.warns(wf.WhitneyWarning, match=f"line {row + 2} .*totals"):
        assert read(with_row("Total,9,9")).values.max() == 2
    with pytest.raises(wf.WhitneyError, match=f"line {row + 2} has 4 cells"):
        read(with_row("a,1,2,5\na,1"))


@pytest.mark.parametrize("piece", ["1", '"', '" ', "1,", "x,", "x (", "1 ", "[", "\n#", "1.000"])
def test_huge_cells_and_lines_are_refused(read, piece):
    for text in (piece * 200_000, "x,y,value\n" + piece * 200_000, "x value\n" + piece * 200_000):
        with pytest.raises(wf.WhitneyError) as caught:
            read(text)
        assert len(str(caught.value)) < 500


@settings(max_examples=100)
@given(
    st.lists(st.floats(-1e300, 1e300), min_size=3, max_size=3),
    st.permutations(range(4)),
    st.sampled_from([",", ";", "\t", " ", " | "]),
    st.sampled_from([".", ","]),
    st.sampled_from(["e", "E", "D"]),
    st.text(st.characters(exclude_categories=["Cs", "Cc"]), max_size=8),
)
def test_any_dialect_gives_the_numbers_exactly(read, numbers, order, delimiter, mark, power, note):
    cells = [f"{number:.16e}".replace(".", mark).replace("e", power) for number in numbers]
    cells = [f'"{cell}"' if mark == delimiter else cell for cell in cells]
    rows = [["x", "y", "value", "note"], [*cells, '"' + note.replace('"', '""') + '"']]
    table = read("\n".join(delimiter.join(row[i] for i in order) for row in rows))
    assert [*table.vertices.ravel(), *table.values] == numbers


PIECES = [*',;\t |"\n\r#%-.eD(/\0\xa0\x1c', "", "x", "y1", "p0", "value", "sigma", "im", "1", "nan"]


@pytest.mark.filterwarnings("ignore::whitneyfe.WhitneyWarning", "error::RuntimeWarning")
@settings(max_examples=500)
@given(
    st.sampled_from(sorted(SAME)),
    st.lists(
        st.tuples(st.integers(0, 120), st.integers(0, 4), st.sampled_from(PIECES)), max_size=5
    ),
)
def test_any_text_gives_a_table_or_our_error(read, name, edits):
    text = SAME[name]
    for at, length, piece in edits:
        text = text[:at] + piece + text[at + length :]
    with suppress(wf.WhitneyError):
        table = read(text)
        supports = table.entities if table.vertices is None else table.vertices
        assert np.isfinite(supports).all()
        assert len(supports) == len(table.values) == len(table.lines)


@pytest.mark.parametrize("label", ['"north\nwell"', '"north\n\n# ""old"", well"', '"well\n"'])
@pytest.mark.parametrize("place", range(3))
def test_a_line_break_in_a_quoted_cell_of_any_column(read, label, place):
    rows = [["x", "value"], ["1", "2"], ["3", "4"], ["5", "6"]]
    for row, cell in zip(rows, ["name", label, "plain", label], strict=True):
        row.insert(place, cell)
    table = read("".join(",".join(row) + "\n" for row in rows))
    assert (table.vertices.ravel().tolist(), table.values.tolist()) == ([1, 3, 5], [2, 4, 6])
    assert table.lines[1] == 3 + label.count("\n")
