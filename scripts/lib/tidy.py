"""Runs clang-tidy on many files at little more than the cost of a few.

Most of clang-tidy's time goes to system headers, so all sources get the flags of all, and are
concatenated and checked in batches. Unlike #include, that keeps them in the main file, the only one
that some checks look at. A source that passed is skipped until it, a header, a flag, the checks or
a package change.
"""

import argparse
import bisect
import hashlib
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from unity import ROOT, headers, make_groups, read

BUILD = ROOT / "build-lint"
CONFIG = ROOT / ".clang-tidy"
# Projects of their own, which are not in the build's list of commands.
OUTSIDERS = {*ROOT.glob("tests/fuzz/*.cc"), *ROOT.glob("examples/*/*.cc")}
MAX_BATCH = 40
CACHE_SECONDS = 30 * 24 * 3600

FINDING = re.compile(r"^(?=\S.*:\d+:\d+: (?:error|warning): )", re.M)


@dataclass(frozen=True)
class Source:
    path: Path
    flags: tuple[str, ...]


def lint_flags(command: str) -> set[str]:
    """The flags that affect parsing, without GCC's warnings."""
    words = iter(shlex.split(command)[1:])
    flags = set()
    for word in words:
        if word in ("-o", "-c"):
            next(words)
        elif word == "-isystem":
            flags.add(word + next(words))
        elif not word.startswith(("-W", "-O", "-DNDEBUG")):
            flags.add(word)
    return flags


def load_sources() -> list[Source]:
    entries = json.loads((BUILD / "compile_commands.json").read_text())
    flags = tuple(sorted({flag for entry in entries for flag in lint_flags(entry["command"])}))
    paths = {Path(entry["file"]).resolve() for entry in entries} | OUTSIDERS
    return [Source(path, flags) for path in sorted(paths)
            if path.is_relative_to(ROOT) and not path.is_relative_to(BUILD)]


def inputs(source: Source) -> frozenset[Path]:
    return headers(source.path) | {source.path}


def toolchain_fingerprint() -> str:
    commands = [["clang-tidy", "--version"]]
    if shutil.which("dpkg-query"):
        commands.append(["dpkg-query", "--show", "*-dev", "clang-tidy*"])
    outputs = [subprocess.run(command, capture_output=True, text=True).stdout
               for command in commands]
    return "".join([*outputs, read(CONFIG), read(Path(__file__))])


def cache_key(source: Source, fingerprint: str) -> str:
    parts = [fingerprint, *source.flags]
    for path in sorted(inputs(source)):
        parts += [str(path), read(path)]
    return hashlib.sha256("\0".join(parts).replace(str(ROOT), "").encode()).hexdigest()


def make_batches(sources: list[Source]) -> list[list[Source]]:
    """The largest first, so that the jobs end together."""
    # Only the tests need GoogleTest's headers.
    paths: dict[bool, list[Path]] = {}
    for source in sources:
        paths.setdefault(source.path.is_relative_to(ROOT / "tests"), []).append(source.path)
    batches = [[Source(path, sources[0].flags) for path in group]
               for alike in paths.values() for group in make_groups(alike, MAX_BATCH)]
    return sorted(batches, key=len, reverse=True)


def run_tidy(sources: list[Source]) -> list[str]:
    """The findings in the concatenated sources, each with its true file and line."""
    texts = [read(source.path) + "\n" for source in sources]
    starts = [0]
    for text in texts:
        starts.append(starts[-1] + text.count("\n"))

    def locate(match: re.Match[str]) -> str:
        line = int(match[1])
        index = min(bisect.bisect_left(starts, line), len(sources)) - 1
        return f"{sources[index].path}:{line - starts[index]}"

    with tempfile.TemporaryDirectory(prefix="fusee-tidy-") as directory:
        joined = Path(directory, "joined.cc")
        joined.write_text("".join(texts))
        quoted = sorted({f"-iquote{source.path.parent}" for source in sources})
        result = subprocess.run(
            ["clang-tidy", "--quiet", f"--config-file={CONFIG}", str(joined), "--",
             *sources[0].flags, *quoted, "-w", "-ferror-limit=0"],
            capture_output=True, text=True, errors="replace")
    output = re.sub(re.escape(str(joined)) + r":(\d+)", locate, result.stdout)
    findings = [finding for finding in FINDING.split(output) if finding.strip()]
    if result.returncode != 0 and (result.returncode != 1 or not findings):
        findings.append(f"clang-tidy failed on {sources[0].path}:\n{result.stderr}")
    return findings


def origin(finding: str) -> Path:
    return Path(finding.partition(":")[0])


def check(sources: list[Source]) -> dict[Source, list[str]]:
    """Each source's findings. Sources that do not compile together are checked apart."""
    findings = run_tidy(sources)
    errors = [finding.partition("\n")[0] for finding in findings
              if "[clang-diagnostic-error]" in finding]
    broken = set(map(origin, errors))
    if broken and len(sources) > 1:
        apart = [source for source in sources if source.path in broken]
        if not 0 < len(apart) < len(sources):
            apart = sources[:len(sources) // 2]
        print(f"clang-tidy: splitting a batch after {errors[0]}", file=sys.stderr)
        return check(apart) | check([source for source in sources if source not in apart])
    # A finding that lies in nobody's inputs counts against all.
    known = {path for source in sources for path in inputs(source)}
    return {source: [finding for finding in findings
                     if origin(finding) in inputs(source) or origin(finding) not in known]
            for source in sources}


def select(sources: list[Source], wanted: set[Path]) -> list[Source]:
    """The wanted sources, and one that includes each wanted header."""
    chosen = [source for source in sources if source.path in wanted]
    uncovered = wanted.difference(*map(inputs, chosen))
    for source in sources:
        if uncovered & inputs(source):
            chosen.append(source)
            uncovered -= inputs(source)
    for path in sorted(uncovered):
        print(f"clang-tidy: skipping {path}, which the build does not use", file=sys.stderr)
    return chosen


def prune(cache: Path) -> None:
    for marker in cache.iterdir():
        if marker.stat().st_mtime < time.time() - CACHE_SECONDS:
            marker.unlink(missing_ok=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cache", type=Path, required=True)
    parser.add_argument("files", type=Path, nargs="+")
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)

    wanted = {path.resolve() for path in options.files}
    sources = load_sources()
    unwanted = {path for source in sources for path in inputs(source)} - wanted
    fingerprint = toolchain_fingerprint()
    markers = {source: options.cache / cache_key(source, fingerprint)
               for source in select(sources, wanted)}
    stale = [source for source, marker in markers.items() if not marker.exists()]
    batches = make_batches(stale)
    print(f"clang-tidy: {len(stale)} sources in {len(batches)} batches, "
          f"{len(markers) - len(stale)} unchanged", file=sys.stderr)

    reported: set[str] = set()
    with ThreadPoolExecutor(options.jobs) as pool:
        for results in pool.map(check, batches):
            for source, findings in results.items():
                if not findings:
                    markers[source].touch()
                for finding in findings:
                    headline = finding.partition("\n")[0]
                    if headline not in reported and origin(finding) not in unwanted:
                        reported.add(headline)
                        print(finding.replace(f"{ROOT}/", ""), end="", flush=True)
    prune(options.cache)
    return 1 if reported else 0


if __name__ == "__main__":
    sys.exit(main())
