"""Markdown tables in the docs: writing them between markers, and reading them back."""

import itertools
import re
from collections.abc import Sequence

from servers import Failure

Row = dict[str, str]


def render(rows: Sequence[Row]) -> str:
    """The first row's keys are the headings."""
    grid = [list(rows[0]), *(list(row.values()) for row in rows)]
    lines = ["| " + " | ".join(cells) + " |" for cells in grid]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]]) + "\n"


def marker(name: str) -> str:
    return f"<!-- table: {name} -->"


def replace(page: str, name: str, rows: Sequence[Row]) -> str:
    """Replaces the table, if any, that directly follows the name's marker."""
    pattern = re.escape(marker(name)) + r"\n(?:\n(?:\|.*\n)+)?"
    page, count = re.subn(pattern, lambda _: f"{marker(name)}\n\n{render(rows)}", page)
    if count != 1:
        raise Failure(f"the page must have the line {marker(name)} once")
    return page


def read(page: str, after: str) -> list[Row]:
    """The first table below the line `after`."""
    below = itertools.dropwhile(lambda line: line != after, page.splitlines())
    start = itertools.dropwhile(lambda line: not line.startswith("|"), below)
    lines = [[cell.strip() for cell in line.strip().strip("|").split("|")]
             for line in itertools.takewhile(lambda line: line.startswith("|"), start)]
    if len(lines) < 3 or any(len(cells) != len(lines[0]) for cells in lines):
        raise Failure(f"found no well-formed table below {after!r}")
    return [dict(zip(lines[0], cells)) for cells in lines[2:]]


def number(cell: str) -> float:
    """The first number in the cell."""
    if (match := re.search(r"\d[\d,]*(?:\.\d+)?", cell)) is None:
        raise Failure(f"{cell!r} holds no number")
    return float(match[0].replace(",", ""))
