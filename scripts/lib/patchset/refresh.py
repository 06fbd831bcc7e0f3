# SPDX-License-Identifier: GPL-2.0
"""The work of "make patches". Nothing is written until all of it is known to succeed."""

from __future__ import annotations

from pathlib import Path

from .commits import find_base, read_commits
from .mails import COVER, format_series, read_series
from .system import PATCHES, REPO, File, added_files, die, differs, read, write
from .weave import WovenSeries

BASE = "This version of the series applies to Linux 6.10 and 6.12.y.\n"


def patch_files(series: WovenSeries) -> dict[Path, File | None]:
    files = format_series(series.to_patches(), read(PATCHES / COVER).text, BASE)
    return {PATCHES / name: file for name, file in files.items()}


def refresh(check: bool) -> None:
    """Bring patches/ in step with the added files, or only check that it is."""
    series = WovenSeries(read_series(PATCHES))
    files = added_files()
    for path in sorted(series.final_files().keys() - files.keys()):
        die(f"the series adds {path}, which is missing; docs/development.md says how to remove it")
    mixed = series.absorb(files)
    result = patch_files(series)

    if check:
        for target in (target for target, file in result.items() if differs(target, file)):
            die(f"{target.relative_to(REPO)} is out of step with the files; run: make patches")
        return
    write(result)
    for place in mixed:
        print(f"note: the edit at {place} replaces lines of several patches, and went to the "
              "latest. Check the earlier ones with: make portability ONLY=patches")


def export(tree: Path, base: str) -> None:
    """Replace the series and the added files with the commits after base in the tree."""
    old = WovenSeries(read_series(PATCHES))
    new = WovenSeries(read_commits(tree, find_base(tree, base, old.patches)))
    here, old_files, new_files = added_files(), old.final_files(), new.final_files()
    for path, file in here.items():
        if file not in (old_files.get(path), new_files.get(path)):
            die(f"{path} has changes here that would be lost; "
                "commit them in the kernel tree too, or undo them")

    result: dict[Path, File | None] = {PATCHES / patch.name: None for patch in old.patches}
    result.update({REPO / path: new_files.get(path) for path in [*here, *new_files]})
    write(result | patch_files(new))
