"""Fails if two files define a type of the same name in the same namespace.

The compiler cannot see that, and the linker silently mixes the two types' inline functions.
"""

import re
import sys
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent.parent
DIRECTORIES = ["bench", "fuseecore", "gateway", "master", "memnode", "tests"]
UNNAMED_NAMESPACE = re.compile(r"namespace \{.*?\}  // namespace\n", re.S)
NAMESPACE = re.compile(r"^namespace ([\w:]+) \{", re.M)
DEFINITION = re.compile(r"^(?:class|struct|enum class) (\w+)(?: final)? (?:\{|: )", re.M)


def main() -> int:
    places: dict[str, list[str]] = defaultdict(list)
    for directory in DIRECTORIES:
        for path in sorted([*(ROOT / directory).rglob("*.h"), *(ROOT / directory).rglob("*.cc")]):
            text = UNNAMED_NAMESPACE.sub("", path.read_text())
            namespace = "".join(NAMESPACE.findall(text)[:1])
            for name in DEFINITION.findall(text):
                places[f"{namespace}::{name}"].append(str(path.relative_to(ROOT)))
    clashes = {name: paths for name, paths in places.items() if len(paths) > 1}
    for name, paths in clashes.items():
        print(f"{name} is defined in {' and '.join(paths)}")
    return 1 if clashes else 0


if __name__ == "__main__":
    sys.exit(main())
