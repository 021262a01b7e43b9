"""Groups C++ sources that can be compiled as one, which saves parsing their headers again.

As a program, it prints a group number for each source that it is given, as a CMake list.
"""

import functools
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD_GROUP_SIZE = 16

INCLUDE = re.compile(r'^\s*#\s*include\s*"([^"]+)"', re.M)
# A name that a line declares at namespace scope, which clang-format leaves unindented.
DECLARED = re.compile(
    r"^(?:(?:class|struct|enum class|enum|namespace(?= \w+ =)) (\w+)"
    r"|(?!namespace|template|using std::)[\w\[][^=(\n]*?[ *&](\w+) ?[=({\[;])", re.M)


@functools.cache
def read(path: Path) -> str:
    return path.read_text(errors="replace") if path.is_file() else ""


@functools.cache
def direct_includes(path: Path) -> list[Path]:
    candidates = (directory / name for name in INCLUDE.findall(read(path))
                  for directory in (path.parent, ROOT, ROOT / "build"))
    return [header.resolve() for header in candidates if header.is_file()]


@functools.cache
def headers(source: Path) -> frozenset[Path]:
    """Every header of ours that the source may include."""
    found: set[Path] = set()
    pending = [source]
    while pending:
        new = set(direct_includes(pending.pop())) - found
        found |= new
        pending += new
    return frozenset(found)


@functools.cache
def declared_names(path: Path) -> frozenset[str]:
    return frozenset(kind or other for kind, other in DECLARED.findall(read(path)))


@functools.cache
def visible_names(source: Path) -> frozenset[str]:
    return declared_names(source).union(*map(declared_names, headers(source)))


@functools.cache
def private_names(source: Path) -> frozenset[str]:
    return declared_names(source).difference(*map(declared_names, headers(source)))


def clash(one: Path, other: Path) -> bool:
    return bool(private_names(one) & visible_names(other)
                or private_names(other) & visible_names(one)
                or declared_names(one) & declared_names(other))


def make_groups(paths: list[Path], size: int) -> list[list[Path]]:
    """Keeps apart sources that seem to declare the same name. Callers cope with a wrong guess."""
    groups: list[list[Path]] = []
    for path in paths:
        for group in groups:
            if len(group) < size and not any(clash(path, member) for member in group):
                group.append(path)
                break
        else:
            groups.append([path])
    return groups


def main() -> None:
    paths = [Path(argument) for argument in sys.argv[1:]]
    groups = make_groups(paths, BUILD_GROUP_SIZE)
    numbers = {path: number for number, group in enumerate(groups) for path in group}
    print(";".join(str(numbers[path]) for path in paths), end="")


if __name__ == "__main__":
    main()
