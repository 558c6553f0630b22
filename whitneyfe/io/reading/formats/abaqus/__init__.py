"""Abaqus input files, flat or as parts and instances."""

import re
from pathlib import Path

import numpy as np

from .....errors import WhitneyError
from ....encoding import decode
from ...endings import check_ending, check_open_ending
from ...records import split_sections
from ...source import FileMesh, truncated
from ...text import plain, with_includes
from .model import KeywordBlock, Model

_INCLUDE = re.compile(rb"\n[ \t]*\*include[^\n=]*=([^\n,]*)[^\n]*", re.IGNORECASE)
_COMMENT = re.compile(rb"\n[ \t]*\*\*[^\n]*")

# A *NODE or *ELEMENT whose rows are in another file: what precedes the option, the file, the rest.
_INPUT = re.compile(rb"(\n\*(?:node|element)[ \t]*,[^\n]*?)\binput[ \t]*=([^\n,]*)(.*)", re.I)

# After a comma, the options of a keyword may go on in the next line.
_KEYWORD_LINE = re.compile(rb"\n[ \t]*\*((?:.*,[ \t]*\n(?=[A-Za-z ][^\n*=]*=))*.*)")
_BETWEEN_COMMAS = re.compile(r'(?:"[^"]*"|[^,"])+')


def read_abaqus(data: bytes, path: Path) -> FileMesh:
    """Read the nodes and elements of all instances in their places, and sets and surfaces."""
    text = _INPUT.sub(rb"\1\3\n*include,input=\2", b"\n" + plain(data))
    # What the steps include holds loads, and need not be at hand.
    step = re.search(rb"(?i)\n[ \t]*\*step\b", text)
    cut = step.start() if step else len(text)
    steps = with_includes(text[cut:], path, _INCLUDE, may_be_missing=True)
    text = with_includes(text[:cut], path, _INCLUDE) + steps
    sections = [_section(*part) for part in split_sections(_KEYWORD_LINE, _COMMENT.sub(b"", text))]
    keywords = [section.keyword for section in sections]
    if "NODE" not in keywords:
        raise WhitneyError("it has no *NODE, so it is no Abaqus mesh; check its format")
    for block in ("PART", "INSTANCE", "ASSEMBLY"):
        if keywords.count(block) > keywords.count(f"END{block}"):
            raise truncated(f"*{block} has no *END {block}")
    model = Model()
    model.read(sections)
    source = model.finish()
    if keywords[-1] in ("ELEMENT", "NODE"):
        labels = source.point_data.get("label", [len(source.points)])
        check_open_ending(source, text, int(np.max(labels, initial=0)))
    elif not keywords[-1].startswith("END") and "STEP" not in keywords:
        check_ending(source, text)
    return source


def _section(line: bytes, body: bytes) -> KeywordBlock:
    keyword, *assignments = _BETWEEN_COMMAS.findall(decode(line)) or [""]
    options = {}
    for assignment in assignments:
        name, _, value = assignment.partition("=")
        options[name.strip().upper()] = value.strip().strip('"')
    return KeywordBlock("".join(keyword.split()).upper(), options, body)
