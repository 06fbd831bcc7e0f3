# SPDX-License-Identifier: GPL-2.0
"""The port to Linux 7.3, which is stored as its difference from the common series.

The "common series" is the one in patches/, for 6.10 and 6.12.y. The directory
patches/7.3/ has these files:

    base               names the release that the port was made on.
    NNNN-name.patch    holds the "overrides" of the common patch of that name. A line
                       "Drop: PATH" leaves out the common diff of an existing file. A
                       diff replaces the common diff of its file, if there is one.
    added-files.patch  is the "delta": one diff from the added files as the repository
                       has them to the added files of the port.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

from .diffs import Diff, DoesNotApply, blob_id, compare, join, merge, split
from .history import History
from .mails import Patch, added_paths
from .system import File, die, read

PORT = "7.3"
BASE, DELTA = "base", "added-files.patch"
DROP = "Drop: "

# For each path, this has the diff to use, or None if the common diff is dropped.
Overrides = dict[str, "Diff | None"]


@dataclass(frozen=True)
class Port:
    """The contents of patches/7.3/. The overrides are listed by the names of their patches."""

    base: str
    overrides: dict[str, Overrides] = field(default_factory=dict)
    delta: list[Diff] = field(default_factory=list)


def port_paths(patches_dir: Path) -> list[Path]:
    """Return the files of the port, without any that an editor has left there."""
    directory = patches_dir / PORT
    return sorted([*directory.glob(BASE), *directory.glob("[!.#]*.patch")])


def read_overrides(path: Path, patches: list[Patch]) -> Overrides:
    name = f"patches/{PORT}/{path.name}"
    common = next((patch for patch in patches if patch.name == path.name), None)
    if not common:
        die(f"{name} belongs to no patch in patches/series; give it the name of its patch")

    head, diffs = split(read(path).text)
    overrides: Overrides = {}
    for line in filter(None, head.splitlines()):
        if not line.startswith(DROP):
            die(f"{name} has the line '{line}' where only '{DROP}PATH' can stand")
        if line.removeprefix(DROP) not in {diff.path for diff in common.diffs}:
            die(f"{name} drops {line.removeprefix(DROP)}, which that patch does not touch")
        overrides[line.removeprefix(DROP)] = None
    overrides.update({diff.path: diff for diff in diffs})
    for added in sorted(overrides.keys() & added_paths(patches)):
        die(f"{name} has {added}, but changes to added files belong in {DELTA}")
    return overrides


def read_port(patches_dir: Path, patches: list[Patch]) -> Port | None:
    directory = patches_dir / PORT
    if not directory.is_dir():
        return None
    if not (directory / BASE).is_file():
        die(f"patches/{PORT}/{BASE} is missing")
    return Port(read(directory / BASE).text,
                {path.name: read_overrides(path, patches) for path in port_paths(patches_dir)
                 if path.name not in (BASE, DELTA)},
                split(read(directory / DELTA).text)[1] if (directory / DELTA).exists() else [])


def format_port(port: Port) -> dict[str, File]:
    """Return the files of patches/7.3/ by name."""
    texts = {BASE: port.base, DELTA: join(port.delta)}
    for name, overrides in port.overrides.items():
        paths = sorted(overrides)
        texts[name] = ("".join(f"{DROP}{path}\n" for path in paths if not overrides[path])
                       + join([diff for path in paths if (diff := overrides[path])]))
    return {name: File(text) for name, text in texts.items() if text}


def ported(patches: list[Patch], port: Port) -> list[Patch]:
    """Return the series for the port."""
    series = History(patches)
    files = series.final_files()
    for diff in port.delta:
        try:
            file = diff.apply(files.pop(diff.path, None))
        except DoesNotApply:
            die(f"patches/{PORT}/{DELTA} does not apply to {diff.path} as patches/ has it")
        if file:
            files[diff.path] = file
    series.absorb(files)

    result: list[Patch] = []
    for patch in series.to_patches():
        diffs: Overrides = {diff.path: diff for diff in patch.diffs}
        diffs.update(port.overrides.get(patch.name, {}))
        if not any(diffs.values()):
            die(f"{patch.name} would be empty on Linux {PORT}")
        result.append(replace(patch, diffs=[diff for diff in diffs.values() if diff]))
    return result


def rebase_file(diff: Diff, old: File | None, new: File | None) -> File | None:
    """Return the port's version of an added file whose common version goes from old to new."""
    if diff.deletes:
        return None
    if not old or not new or diff.header(r"index (\w+)") == blob_id(new):
        return diff.apply(new)
    try:
        theirs = diff.apply(old)
    except DoesNotApply:
        # Somebody has resolved a conflict by making the delta fit the new text.
        return diff.apply(new)
    return theirs and merge(old, new, theirs)


def rebase_delta(delta: list[Diff], old: dict[str, File], new: dict[str, File]) -> list[Diff]:
    files: dict[str, File | None] = dict(new)
    for diff in delta:
        try:
            files[diff.path] = rebase_file(diff, old.get(diff.path), new.get(diff.path))
        except DoesNotApply:
            die(f"the change to {diff.path} conflicts with patches/{PORT}/{DELTA}, so nothing was "
                "written. Edit that diff until it applies to the new text, and run this again")
    return compare(new, {path: file for path, file in files.items() if file})


def successor(patch: Patch, old: list[Patch], new: list[Patch]) -> Patch:
    """Return the new patch with the same subject, or else the one that was only reworded."""
    same = [other for other in new if other.subject == patch.subject]
    if len(same) == 1:
        return same[0]
    if len(old) == len(new):
        other = new[old.index(patch)]
        if other in same or other.subject not in {known.subject for known in old}:
            return other
    die(f"patches/{PORT}/{patch.name} belongs to a patch that the new series lacks, so nothing "
        f"was written. Remove that file, run this again, and then export the port from a {PORT} tree")


def rebase_port(port: Port, old: list[Patch], new: list[Patch],
                old_files: dict[str, File], new_files: dict[str, File]) -> Port:
    """Move the port from an old common series to a new one."""
    overrides: dict[str, Overrides] = {}
    for patch in old:
        if patch.name in port.overrides:
            heir = successor(patch, old, new)
            touched = {diff.path for diff in heir.diffs}
            overrides[heir.name] = {path: diff for path, diff in port.overrides[patch.name].items()
                                    if diff or path in touched}
    for path in sorted({path for paths in overrides.values() for path in paths} & added_paths(new)):
        die(f"the series now adds {path}; take that file out of patches/{PORT}/ first")
    result = Port(port.base, overrides, rebase_delta(port.delta, old_files, new_files))
    ported(new, result)
    return result
