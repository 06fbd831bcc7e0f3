# SPDX-License-Identifier: GPL-2.0
"""The added files as each patch leaves them, and folding edits into the patches.

Most files are added whole, so an edit belongs to their one patch. A few grow with the
series. There, git merges an edit into ever earlier versions, as it would move a fixup,
until the edit touches or adjoins lines that a patch changes. It belongs to that patch.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby

from .diffs import Diff, DoesNotApply, compare, merge
from .mails import Patch, added_paths
from .system import File, die, lines_of


class History:
    """A series, and its added files after each patch."""

    def __init__(self, patches: list[Patch]) -> None:
        self.patches = patches
        self.paths = added_paths(patches)
        self.steps: list[dict[str, File]] = []
        files: dict[str, File | None] = {}
        for patch in patches:
            for diff in (diff for diff in patch.diffs if diff.path in self.paths):
                try:
                    files[diff.path] = diff.apply(files.get(diff.path))
                except DoesNotApply:
                    die(f"{patch.name} does not apply to {diff.path} as the patches before it leave "
                        "that file; if the patches were edited or merged by hand, restore them")
            self.steps.append({path: file for path, file in files.items() if file})

    def final_files(self) -> dict[str, File]:
        return dict(self.steps[-1])

    def fold(self, path: str, edited: File) -> int:
        """Fold in one edit of the final text, and return the index of the patch that gets it."""
        first, later = len(self.steps), self.steps[-1][path]
        for version, group in groupby(reversed(self.steps), key=lambda files: files.get(path)):
            if not version:
                break
            try:
                edited = edited if version == later else merge(later, version, edited)
            except DoesNotApply:
                break
            later = version
            for files in list(group):
                files[path] = edited
                first -= 1
        return first

    def fold_diff(self, diff: Diff, wanted: File) -> list[str]:
        """Fold in each edit of a file. If it grows with the series, say where the edits went."""
        path, notes = diff.path, []
        grows = len({files[path] for files in self.steps if path in files}) > 1
        old = self.steps[-1][path]
        lines = lines_of(old.text)
        for start, stop, new in reversed(diff.edits(lines) if grows else []):
            lines[start:stop] = new
            step = self.fold(path, File("".join(lines), old.mode))
            notes.append(f"the edit at {path}:{start + 1} went to {self.patches[step].name}")
        self.fold(path, wanted)
        return notes[::-1]

    def absorb(self, files: dict[str, File]) -> list[str]:
        """Make the series end in these files. Return the notes of fold_diff()."""
        notes: list[str] = []
        for diff in compare(self.final_files(), files):
            if diff.creates:
                die(f"no patch adds {diff.path}; docs/development.md says how to add it")
            if not diff.deletes:
                notes += self.fold_diff(diff, files[diff.path])
                continue
            for step in self.steps:
                step.pop(diff.path, None)
        return notes

    def to_patches(self) -> list[Patch]:
        """Write the diffs of the added files anew. Those of existing files stay as they are."""
        steps: list[dict[str, File]] = [{}, *self.steps]
        return [replace(patch, diffs=[diff for diff in patch.diffs if diff.path not in self.paths]
                        + compare(before, after))
                for patch, before, after in zip(self.patches, steps, steps[1:])]
