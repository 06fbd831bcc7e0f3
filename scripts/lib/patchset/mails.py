# SPDX-License-Identifier: GPL-2.0
"""Reading and writing the patches, the list of them and their cover letter."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from email.header import decode_header, make_header
from pathlib import Path

from .diffs import Diff, join, split
from .system import File, die, git, read

COVER = "0000-cover-letter.patch"
# Everything in the cover letter below this line is generated.
COVER_MARK = "\nThe patches:\n"


@dataclass(frozen=True)
class Patch:
    """One patch: the name of its file, its mail up to the "---" line, and its diffs."""

    name: str
    mail: str
    diffs: list[Diff]

    @property
    def subject(self) -> str:
        match = re.search(r"^Subject: \[.*?\] (.*(?:\n .*)*)", self.mail, flags=re.M)
        if not match:
            die(f"{self.name} has no subject that starts with [PATCH]")
        return str(make_header(decode_header(match[1].replace("\n", ""))))


def read_patch(path: Path) -> Patch:
    head, diffs = split(read(path).text)
    if "\n---\n" not in head or not diffs:
        die(f"{path.name} is not a patch as git format-patch writes them")
    paths = [diff.path for diff in diffs]
    for twice in (name for name in paths if paths.count(name) > 1):
        die(f"{path.name} has two diffs of {twice}")
    return Patch(path.name, head[:head.index("\n---\n") + 1], diffs)


def read_series(directory: Path) -> list[Patch]:
    names = read(directory / "series").text.split()
    if not names:
        die("patches/series names no patch")
    for name in names:
        if not (directory / name).is_file():
            die(f"patches/series names {name}, which does not exist")
        if names.count(name) > 1:
            die(f"patches/series names {name} twice")
    return [read_patch(directory / name) for name in names]


def added_paths(patches: list[Patch]) -> set[str]:
    """Return the paths of the added files, including those that a later patch deletes."""
    return {diff.path for patch in patches for diff in patch.diffs if diff.creates}


def net_lines(diffs: list[Diff]) -> tuple[int, int]:
    """Count the lines that successive diffs of one file add and remove.

    A line that one diff adds and a later one removes does not count, and neither
    does one that is removed and later put back. Without the kernel's source, lines
    can only be recognised by their text.
    """
    added: Counter[str] = Counter()
    removed: Counter[str] = Counter()
    for diff in diffs:
        plus, minus = Counter(diff.changed("+")), Counter(diff.changed("-"))
        if not diffs[0].creates:
            added, removed = (added - minus) + (plus - removed), (removed - plus) + (minus - added)
        else:
            added = added + plus - minus
    return sum(added.values()), sum(removed.values())


def series_stat(patches: list[Patch]) -> str:
    """Return one line for each file, however many patches touch it, and the totals."""
    history: dict[str, list[Diff]] = defaultdict(list)
    for patch in patches:
        for diff in patch.diffs:
            history[diff.path].append(diff)

    added = added_paths(patches)
    counts = {path: net_lines(diffs) for path, diffs in sorted(history.items())}
    counts = {path: count for path, count in counts.items()
              if (not history[path][-1].deletes if path in added else any(count))}
    new = [plus for path, (plus, _) in counts.items() if path in added]
    old = [count for path, count in counts.items() if path not in added]
    more, fewer = sum(plus for plus, _ in old), sum(minus for _, minus in old)
    width = max(map(len, counts), default=0)
    return ("".join(f" {path:{width}} | +{plus}{f' -{minus}' if minus else ''}\n"
                    for path, (plus, minus) in counts.items())
            + f" {len(new)} new files with {sum(new)} lines\n"
            + f" {more + fewer} lines changed in {len(old)} existing files (+{more} -{fewer})\n")


def renumber(mail: str, index: int, total: int) -> str:
    return re.sub(r"^Subject: \[PATCH[^]]*\]", f"Subject: [PATCH {index:02}/{total}]",
                  mail, count=1, flags=re.M)


def format_series(patches: list[Patch], cover: str, base: str) -> dict[str, File]:
    """Return the files of a series by name. The text base ends the cover letter."""
    files = {"series": File("".join(f"{patch.name}\n" for patch in patches))}
    for index, patch in enumerate(patches, 1):
        if not patch.diffs:
            die(f"{patch.name} would be empty; take it out of the series")
        diffs = join(sorted(patch.diffs, key=lambda diff: diff.path))
        stat = git("apply", "--stat", "--summary", stdin=diffs)
        files[patch.name] = File(f"{renumber(patch.mail, index, len(patches))}---\n{stat}\n{diffs}")

    letter = renumber(cover.split(COVER_MARK)[0], 0, len(patches))
    subjects = "".join(f"  {patch.subject}\n" for patch in patches)
    files[COVER] = File(f"{letter}{COVER_MARK}{subjects}\n{series_stat(patches)}\n{base}")
    return files
