# SPDX-License-Identifier: GPL-2.0
"""Parsing, applying, making and merging the diffs of one file."""

from __future__ import annotations

import hashlib
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator, NamedTuple

from .system import PLAIN, File, decode, die, encode, git, lines_of, run


class DoesNotApply(Exception):
    """A file lacks the lines that a hunk expects."""


class Edit(NamedTuple):
    """The old lines from start up to, but not including, stop give way to new ones."""

    start: int
    stop: int
    new: list[str]


@dataclass(frozen=True)
class Diff:
    """The diff of one file, from its "diff --git" line on."""

    text: str

    def header(self, pattern: str) -> str | None:
        """Return the group of the pattern in the first header line that matches it."""
        match = re.search(f"^{pattern}", self.text.partition("\n@@ ")[0], flags=re.M)
        return match[1] if match else None

    @property
    def path(self) -> str:
        return self.header(r"diff --git a/(\S+) b/\1$") or die(
            f"cannot handle '{lines_of(self.text)[0].strip()}'; "
            "a patch must not rename a file, and a path must be plain ASCII without spaces")

    @property
    def creates(self) -> bool:
        return bool(self.header("(new) file mode"))

    @property
    def deletes(self) -> bool:
        return bool(self.header("(deleted) file mode"))

    def mode_after(self, mode: str | None) -> str | None:
        """Return the new mode of the file, or None if the diff deletes it."""
        return None if self.deletes else self.header(r"new (?:file )?mode (\d+)") or mode

    def hunks(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the index of the first old line of each hunk, and the hunk's lines.

        The counts in a hunk's header are not used, so a hunk can be edited by hand.
        """
        parts = re.split(r"^@@ -(\d+)(,0 )?.*\n", self.text, flags=re.M)
        for start, empty, body in zip(parts[1::3], parts[2::3], parts[3::3]):
            lines: list[str] = []
            for line in lines_of(body):
                if line[0] == "\\" and lines:
                    lines[-1] = lines[-1].removesuffix("\n")
                elif line[0] in " +-\n":
                    lines.append(" \n" if line == "\n" else line)
            yield int(start) - (not empty), lines

    def changed(self, sign: str) -> list[str]:
        """Return the lines that the diff adds, for "+", or removes, for "-"."""
        return [line[1:] for _, lines in self.hunks() for line in lines if line[0] == sign]

    def edits(self, old: list[str]) -> list[Edit]:
        """Find each hunk in the old lines. It may have moved, but there is no fuzz."""
        edits: list[Edit] = []
        done = offset = 0
        for start, lines in self.hunks():
            wanted = [line[1:] for line in lines if line[0] != "+"]
            at = find(old, wanted, start + offset, done)
            offset = at - start
            for line in lines:
                stop = at + (line[0] != "+")
                if line[0] != " ":
                    last = edits.pop() if edits and edits[-1].stop == at else Edit(at, at, [])
                    edits.append(Edit(last.start, stop, last.new + [line[1:]] * (line[0] == "+")))
                    done = stop
                at = stop
        return edits

    def apply(self, file: File | None) -> File | None:
        """Return the file after the diff. None stands for a file that does not exist."""
        if self.creates != (file is None):
            raise DoesNotApply
        lines = lines_of(file.text) if file else []
        for start, stop, new in reversed(self.edits(lines)):
            lines[start:stop] = new
        mode = self.mode_after(file.mode if file else PLAIN)
        if not mode and lines:
            raise DoesNotApply
        return File("".join(lines), mode) if mode else None


def find(lines: list[str], wanted: list[str], near: int, first: int) -> int:
    """Return the index of the wanted lines that is closest to near, and not before first."""
    if near >= first and near <= len(lines) and lines[near:near + len(wanted)] == wanted:
        return near
    places = [at for at in range(first, len(lines) + 1) if lines[at:at + len(wanted)] == wanted]
    if not places:
        raise DoesNotApply
    return min(places, key=lambda at: abs(at - near))


def split(text: str) -> tuple[str, list[Diff]]:
    """Return the text before the first diff, and the diffs without git's signature."""
    head, *diffs = re.split(r"^(?=diff --git )", re.sub(r"(?m)^-- \n\d.*\n*\Z", "", text), flags=re.M)
    return head, [Diff(diff) for diff in diffs]


def join(diffs: list[Diff]) -> str:
    return "".join(diff.text for diff in diffs)


def blob_id(file: File | None) -> str:
    """Return the name that git has for the file's text, as an "index" line gives it."""
    if not file:
        return "0" * 12
    data = encode(file.text)
    return hashlib.sha1(b"blob %d\0" % len(data) + data).hexdigest()[:12]


def format_diff(path: str, old: File | None, new: File | None, hunks: str) -> Diff:
    text = f"diff --git a/{path} b/{path}\n"
    same_mode = ""
    if old and new and old.mode == new.mode:
        same_mode = f" {new.mode}"
    elif old and new:
        text += f"old mode {old.mode}\nnew mode {new.mode}\n"
    elif old:
        text += f"deleted file mode {old.mode}\n"
    elif new:
        text += f"new file mode {new.mode}\n"
    if blob_id(old) != blob_id(new):
        text += f"index {blob_id(old)}..{blob_id(new)}{same_mode}\n"
    if hunks:
        text += f"--- {f'a/{path}' if old else '/dev/null'}\n"
        text += f"+++ {f'b/{path}' if new else '/dev/null'}\n"
    return Diff(text + hunks)


def compare(old: dict[str, File], new: dict[str, File]) -> list[Diff]:
    """Return the diffs between two sets of files, with three lines of context."""
    paths = sorted(path for path in old.keys() | new.keys() if old.get(path) != new.get(path))
    if not paths:
        return []
    with tempfile.TemporaryDirectory() as work:
        for side, files in (("old", old), ("new", new)):
            Path(work, side).mkdir()
            for number, path in enumerate(paths):
                text = files.get(path, File("")).text
                if "\0" in text:
                    die(f"{path} is a binary file; the series can add text files only")
                Path(work, side, str(number)).write_bytes(encode(text))
        output = git("diff", "--no-index", "--no-renames", "--patience", "-U3", "old", "new",
                     cwd=Path(work), ok=1)
    hunks = {diff.header(r"diff --git a/old/(\d+)"): diff.text[diff.text.index("\n@@ ") + 1:]
             for diff in split(output)[1]}
    return [format_diff(path, old.get(path), new.get(path), hunks.get(str(number), ""))
            for number, path in enumerate(paths)]


def merge(base: File, ours: File, theirs: File) -> File:
    """Merge two edits of a file. They must not touch the same or neighbouring lines."""
    with tempfile.TemporaryDirectory() as work:
        for name, file in (("ours", ours), ("base", base), ("theirs", theirs)):
            Path(work, name).write_bytes(encode(file.text))
        result = run("git", "merge-file", "--stdout", "ours", "base", "theirs", cwd=Path(work))
    if result.returncode:
        raise DoesNotApply
    return File(decode(result.stdout), ours.mode if theirs.mode == base.mode else theirs.mode)
