# SPDX-License-Identifier: GPL-2.0
"""The work of "make patches" and "make series".

Nothing is written until all of the work is known to succeed.
"""

from __future__ import annotations

import re
from pathlib import Path

from .commits import find_base, kernel_version, read_commits
from .derive import derive_port
from .history import History
from .mails import COVER, Patch, added_paths, format_series, read_series
from .port import DELTA, PORT, Port, format_port, port_paths, ported, read_port, rebase_port
from .system import PATCHES, REPO, File, added_files, die, differs, read, write

COMMON_BASE = "This version of the series applies to Linux 6.10 and 6.12.y.\n"

# For each path, this has what is to be written there, or None if the file is to go.
Changes = dict[Path, "File | None"]


def is_port(version: str) -> bool:
    return f"{version}.".startswith(f"{PORT}.")


def port_changes(port: Port) -> Changes:
    changes: Changes = dict.fromkeys(port_paths(PATCHES))
    changes.update({PATCHES / PORT / name: file for name, file in format_port(port).items()})
    return changes


def series_changes(old: list[Patch], old_files: dict[str, File], new: History) -> Changes:
    """Return what replaces the old series with the new one, and takes the port along."""
    patches = new.to_patches()
    changes: Changes = {PATCHES / patch.name: None for patch in old}
    changes.update({PATCHES / name: file for name, file in
                    format_series(patches, read(PATCHES / COVER).text, COMMON_BASE).items()})
    if port := read_port(PATCHES, old):
        changes.update(port_changes(rebase_port(port, old, patches, old_files, new.final_files())))
    return changes


def with_edits() -> tuple[History, dict[str, File], list[str]]:
    """Fold the added files into the series. Also return their old texts, and the notes."""
    series = History(read_series(PATCHES))
    old_files, files = series.final_files(), added_files()
    for path in sorted(old_files.keys() - files.keys()):
        die(f"the series adds {path}, which is missing; docs/development.md says how to remove it")
    return series, old_files, series.absorb(files)


def refresh(check: bool) -> None:
    """Bring patches/ in step with the added files, or only check that it is."""
    series, old_files, notes = with_edits()
    changes = series_changes(series.patches, old_files, series)

    if check:
        for target in (target for target, file in changes.items() if differs(target, file)):
            die(f"{target.relative_to(REPO)} is out of step with the files; run: make patches")
    else:
        write(changes)
        for note in notes:
            print(f"note: {note}")


def hooks(patches: list[Patch]) -> set[tuple[str, ...]]:
    """Return the path, the patch and the changed lines of each diff of an existing file."""
    added = added_paths(patches)
    return {(diff.path, patch.subject, *diff.changed("-"), "", *diff.changed("+"))
            for patch in patches for diff in patch.diffs if diff.path not in added}


def export_common(tree: Path, base: str, old: History) -> None:
    new = History(read_commits(tree, base))
    here, old_files, new_files = added_files(), old.final_files(), new.final_files()
    for path, file in here.items():
        if file not in (old_files.get(path), new_files.get(path)):
            die(f"{path} has changes here that would be lost; "
                "commit them in the kernel tree too, or undo them")

    changes: Changes = {REPO / path: new_files.get(path) for path in [*here, *new_files]}
    write(changes | series_changes(old.patches, old_files, new))
    changed = sorted({hook[0] for hook in hooks(old.patches) ^ hooks(new.patches)})
    if changed and (PATCHES / PORT).is_dir():
        print(f"note: check the port on a Linux {PORT} tree, as the patches have changed for "
              f"these existing files: {' '.join(changed)}")


def export_port(tree: Path, base: str, version: str, series: History) -> None:
    if series.final_files() != added_files():
        die("patches/ is out of step with the files; run make patches without FROM= first")
    port = derive_port(tree, base, version, series)
    ported(series.patches, port)
    write(port_changes(port))

    print(f"patches/{PORT} overrides {sum(map(len, port.overrides.values()))} diffs of existing files.")
    for diff in port.delta:
        print(f"{DELTA} changes {diff.path}: +{len(diff.changed('+'))} -{len(diff.changed('-'))}")


def export(tree: Path, base: str, version: str) -> None:
    """Take the commits after base in the tree. The version serves if the tree has no Makefile."""
    old = History(read_series(PATCHES))
    base = find_base(tree, base, old.patches)
    version = kernel_version(tree, base) or version
    if is_port(version):
        export_port(tree, base, version, old)
    elif version.startswith("6."):
        export_common(tree, base, old)
    elif version:
        die(f"{tree} is Linux {version}, but there are series only for Linux 6 and {PORT}")
    else:
        die(f"{tree} has no Makefile that gives its version; add KVER=6.12 or KVER={PORT}")


def write_series(patches_dir: Path, version: str, out: Path, edited: bool) -> None:
    """Write the whole series for one version of Linux to a new or empty directory.

    If it is to be edited, it has the added files as they are now, and patches/ stays as it is.
    """
    if not is_port(version) and not re.fullmatch(r"6\.1[02](\.\d+)?", version):
        die(f"KVER can be 6.10, 6.12 or {PORT} here, not '{version}'")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        die(f"{out} is not an empty directory; pass DIR= a new one")

    patches, base = read_series(patches_dir), COMMON_BASE
    port = read_port(patches_dir, patches) if is_port(version) else None
    if is_port(version) and not port:
        die(f"this checkout has no series for Linux {PORT}, as patches/{PORT} is missing")
    if edited:
        series, old_files, _ = with_edits()
        patches = series.to_patches()
        port = port and rebase_port(port, series.patches, patches, old_files, series.final_files())
    if port:
        patches, base = ported(patches, port), port.base
    files = format_series(patches, read(patches_dir / COVER).text, base)
    write({out / name: file for name, file in files.items()})
    print(f"Wrote {len(patches)} patches for Linux {version}, and their cover letter, to {out}.")
