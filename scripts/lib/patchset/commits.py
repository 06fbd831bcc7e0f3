# SPDX-License-Identifier: GPL-2.0
"""Reading a series from the commits of a git tree.

The tree need only track the files that the series touches.
"""

from __future__ import annotations

import re
import tempfile
from dataclasses import replace
from pathlib import Path

from .mails import Patch, read_patch
from .system import EXECUTABLE, KERNEL_DIRS, PLAIN, STRAY, File, die, git, read

# Hunks of existing files get two lines of context, because with three too few
# places look the same in 6.10 and 6.12. In these files even two are too many.
ONE_LINE_OF_CONTEXT = ("mm/readahead.c", "security/landlock/cred.c")


def has_flag(tree: Path, commit: str) -> bool:
    return bool(git("grep", "-l", "MAP_FPR", commit, "--", "include/uapi/linux/mman.h",
                    cwd=tree, ok=1))


def find_base(tree: Path, base: str, known: list[Patch]) -> str:
    """Return the ID of base, if the commits after it look like the series and nothing else."""
    if not (tree / ".git").exists():
        die(f"{tree} is not the top directory of a git tree")
    commit = git("rev-parse", "-q", "--verify", "--end-of-options", f"{base}^{{commit}}",
                 cwd=tree, ok=1).strip()
    if not commit:
        die(f"{tree} has no commit called '{base}'")

    advice = "pass as BASE= the commit that the series sits on"
    if not has_flag(tree, "HEAD"):
        die(f"what is checked out in {tree} does not have the series")
    if has_flag(tree, commit):
        die(f"{base} already has some of the series; {advice}")
    if git("rev-list", "-1", f"HEAD..{commit}", cwd=tree):
        die(f"{base} is not an ancestor of HEAD in {tree}; {advice}")
    if git("rev-list", "-1", "--merges", f"{commit}..HEAD", cwd=tree):
        die(f"there are merges after {base}; {advice}")

    text = git("show", "--format=%B", commits_after(tree, commit)[0], cwd=tree)
    title = text.partition("\n")[0]
    if (title not in {patch.subject for patch in known}
            and not re.search(r"(?i)(\b|_)fpr(\b|_)|page\srecycling", text)):
        die(f"the first commit after {base}, '{title}', does not mention FPR; {advice}")
    return commit


def commits_after(tree: Path, base: str) -> list[str]:
    return git("rev-list", "--reverse", f"{base}..HEAD", cwd=tree).split()


def read_file(tree: Path, commit: str, path: str) -> File | None:
    entry = git("ls-tree", commit, "--", path, cwd=tree).split()
    return File(git("cat-file", "blob", entry[2], cwd=tree), entry[0]) if entry else None


def kernel_version(tree: Path, base: str) -> str:
    """Read the version from the kernel's Makefile, which git need not track."""
    makefile = read_file(tree, base, "Makefile")
    if not makefile and (tree / "Makefile").is_file():
        makefile = read(tree / "Makefile")
    text = makefile.text if makefile else ""
    return ".".join(re.findall(r"^(?:VERSION|PATCHLEVEL|SUBLEVEL) = (\d+)", text, flags=re.M))


def format_patches(tree: Path, base: str, context: int) -> list[Patch]:
    with tempfile.TemporaryDirectory() as out:
        git("format-patch", f"-U{context}", "--zero-commit", "--no-signature", "--no-renames",
            "--numbered", "--abbrev=12", "--src-prefix=a/", "--dst-prefix=b/", "--no-cover-letter",
            "-o", out, f"{base}..HEAD", cwd=tree)
        return [read_patch(path) for path in sorted(Path(out).iterdir()) if path.stat().st_size]


def check_patch(patch: Patch) -> None:
    if patch.subject.startswith(("fixup!", "squash!", "amend!")):
        die(f"'{patch.subject}' is still there; fold it in with: git rebase -i --autosquash")
    for diff in patch.diffs:
        if diff.header("(GIT binary patch)") or diff.mode_after(PLAIN) not in (PLAIN, EXECUTABLE, None):
            die(f"{patch.name} has {diff.path}, which is not a text file")
        if diff.creates and (not diff.path.startswith(tuple(f"{top}/" for top in KERNEL_DIRS))
                             or STRAY.search(Path(diff.path).name)):
            die(f"{patch.name} adds {diff.path}; the series can add source files only, "
                f"under {', '.join(KERNEL_DIRS)}")


def read_commits(tree: Path, base: str) -> list[Patch]:
    """Return the commits after base as patches."""
    patches: list[Patch] = []
    for wide, narrow in zip(format_patches(tree, base, 2), format_patches(tree, base, 1)):
        check_patch(wide)
        patches.append(replace(wide, diffs=[one if two.path in ONE_LINE_OF_CONTEXT else two
                                            for two, one in zip(wide.diffs, narrow.diffs)]))
    if len(patches) != len(commits_after(tree, base)):
        die(f"one of the commits in {tree} is empty; drop it")
    return patches
