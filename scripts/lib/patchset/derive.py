# SPDX-License-Identifier: GPL-2.0
"""Deriving patches/7.3/ from a git tree that has the series on Linux 7.3."""

from __future__ import annotations

import tempfile
from itertools import zip_longest
from pathlib import Path

from .commits import commits_after, read_commits, read_file
from .diffs import Diff, compare
from .history import History
from .mails import Patch
from .port import PORT, Overrides, Port
from .system import File, die, differs, git, run, write

# "make apply" uses both of these. They may choose different places for a hunk that
# has moved, so a common diff serves the port only if both get it right.
APPLY_COMMANDS = (("patch", "-p1", "--fuzz=0", "--force"), ("git", "apply"))


def gives(diff: Diff, before: File | None, after: File | None) -> bool:
    """Tell whether the diff turns one version of its file into the other, without fuzz."""
    for command in APPLY_COMMANDS:
        with tempfile.TemporaryDirectory() as work:
            path = Path(work, diff.path)
            write({path: before})
            if run(*command, cwd=Path(work), stdin=diff.text).returncode or differs(path, after):
                return False
    return True


def find_overrides(tree: Path, commit: str, common: dict[str, Diff], own: dict[str, Diff]) -> Overrides:
    """Compare the diffs of existing files in a common patch with those of its commit."""
    return {path: own.get(path) for path in sorted(common.keys() | own.keys())
            if path not in common or path not in own
            or not gives(common[path], read_file(tree, f"{commit}~", path), read_file(tree, commit, path))}


def check_same_steps(tree: Path, common: list[Patch], own: list[Patch]) -> None:
    pairs = zip_longest((patch.subject for patch in common), (patch.subject for patch in own))
    for number, (wanted, found) in enumerate(pairs, 1):
        if wanted != found:
            die(f"commit {number} in {tree} is {repr(found) if found else 'missing'}, but patch "
                f"{number} is {repr(wanted) if wanted else 'missing'}; the port needs one commit "
                "for each patch of patches/series, with the same subject")


def describe_base(tree: Path, base: str, version: str) -> str:
    """Name the base. Its ID helps others only if it is upstream's, as a release tag suggests."""
    text = f"This version of the series is based on Linux {version}.\n"
    tag = git("describe", "--exact-match", "--match", f"v{PORT}*", base, cwd=tree, ok=128)
    return f"{text}\nbase-commit: {base}\n" if tag else text


def derive_port(tree: Path, base: str, version: str, series: History) -> Port:
    own = read_commits(tree, base)
    check_same_steps(tree, series.patches, own)
    for path in sorted(series.paths):
        if read_file(tree, base, path):
            die(f"the series adds {path}, but the base in {tree} already has that file")

    overrides: dict[str, Overrides] = {}
    for commit, *patches in zip(commits_after(tree, base), series.patches, own):
        common_diffs, own_diffs = ({diff.path: diff for diff in patch.diffs if diff.path not in series.paths}
                                   for patch in patches)
        overrides[patches[0].name] = find_overrides(tree, commit, common_diffs, own_diffs)

    files = {path: file for path in series.paths if (file := read_file(tree, "HEAD", path))}
    return Port(describe_base(tree, base, version), overrides, compare(series.final_files(), files))
