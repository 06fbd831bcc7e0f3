#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Test the folding of edits on random histories of a few files, with GNU patch as the judge.

The lines come from a small set, so that many of them are alike. tests/series runs this.
"""

from __future__ import annotations

import random
import subprocess
import sys
import tempfile
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts/lib"))

from patchset.diffs import compare, join
from patchset.mails import Patch
from patchset.system import EXECUTABLE, PLAIN, File, encode, lines_of, read
from patchset.history import History

LINES = ["\n", "}\n", "-- \n", "++ b\n", "@@ -1 +1 @@\n", "a\fb\r\n", "\udcff\n", "diff --git a b\n",
         *(f"\tint line_{number};\n" for number in range(8))]


def edited(rng: random.Random, file: File) -> File:
    lines = lines_of(file.text)
    for _ in range(rng.randrange(4)):
        at = rng.randint(0, len(lines))
        lines[at:at + rng.randrange(3)] = rng.choices(LINES, k=rng.randrange(6))
    text = "".join(lines)
    return File(text.removesuffix("\n") if rng.random() < 0.1 else text,
                rng.choice([file.mode] * 8 + [PLAIN, EXECUTABLE]))


def history(rng: random.Random) -> list[dict[str, File]]:
    """Return the files before the first patch and after each one."""
    states: list[dict[str, File]] = [{}]
    for _ in range(4):
        states.append({path: edited(rng, states[-1].get(path, File("first\n")))
                       for path in "abcdefgh" if rng.random() < 0.85})
    return states


def apply_with_patch(patches: list[Patch]) -> list[dict[str, File]]:
    states: list[dict[str, File]] = []
    with tempfile.TemporaryDirectory() as work:
        for patch in patches:
            subprocess.run(("patch", "-sp1", "--fuzz=0", "--force", "--binary"), cwd=work,
                           input=encode(join(patch.diffs)), check=True)
            states.append({path.name: read(path) for path in Path(work).iterdir()})
    return states


def check(seed: int) -> None:
    rng = random.Random(seed)
    states = history(rng)
    series = History([Patch(str(step), "", compare(*states[step:step + 2])) for step in range(4)])
    assert series.steps == states[1:], f"replay, seed {seed}"

    wanted = {path: edited(rng, file) for path, file in states[-1].items()}
    series.absorb(wanted)
    patches = series.to_patches()
    applied = apply_with_patch(patches)
    assert applied[-1] == wanted, f"final text, seed {seed}"
    assert applied == series.steps, f"middle texts, seed {seed}"

    again = History(patches)
    again.absorb(wanted)
    assert again.to_patches() == patches, f"second run, seed {seed}"


if __name__ == "__main__":
    for number in range(int(sys.argv[1]) if sys.argv[1:] else 25):
        check(number)
