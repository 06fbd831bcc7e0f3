# SPDX-License-Identifier: GPL-2.0
"""Running git, and reading and writing files without changing a byte."""

from __future__ import annotations

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

REPO = Path(__file__).resolve().parents[3]
PATCHES = REPO / "patches"
KERNEL_DIRS = ("Documentation", "include", "mm", "tools/testing")
# Editors, patch and git leave files with these names behind.
STRAY = re.compile(r"(~|\.(orig|rej|bak|sw[a-p]))$|^\.?#")
PLAIN, EXECUTABLE = "100644", "100755"


@dataclass(frozen=True)
class File:
    """The text of a file, and its mode as git writes it."""

    text: str
    mode: str = PLAIN


def die(message: str) -> NoReturn:
    sys.exit(f"error: {message}")


def encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def decode(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def lines_of(text: str) -> list[str]:
    """Split only at newlines, as git does. str.splitlines() also splits at form feeds."""
    return re.findall(r"[^\n]*\n|[^\n]+", text)


def run(*command: str, cwd: Path, stdin: str = "") -> subprocess.CompletedProcess[bytes]:
    """Run a command without the user's git settings, so that everybody gets the same text."""
    env = {name: value for name, value in os.environ.items()
           if not name.startswith("GIT_") or name == "GIT_EXEC_PATH"}
    env.update(GIT_CONFIG_GLOBAL=os.devnull, GIT_CONFIG_NOSYSTEM="1", LC_ALL="C",
               XDG_CONFIG_HOME=os.devnull, GIT_CEILING_DIRECTORIES=str(cwd.resolve().parent))
    try:
        return subprocess.run(command, cwd=cwd, env=env, input=encode(stdin),
                              capture_output=True, check=False)
    except FileNotFoundError:
        die(f"{command[0]} is missing; install it")


def git(*args: str, cwd: Path = REPO, stdin: str = "", ok: int = 0) -> str:
    """Return what git prints. Any exit status other than 0 and ok is an error."""
    result = run("git", *args, cwd=cwd, stdin=stdin)
    if result.returncode not in (0, ok):
        die(f"git {args[0]} failed in {cwd}: {decode(result.stderr).strip()}")
    return decode(result.stdout)


def read(path: Path) -> File:
    return File(decode(path.read_bytes()), EXECUTABLE if path.stat().st_mode & 0o100 else PLAIN)


def differs(path: Path, file: File | None) -> bool:
    return file != (read(path) if path.is_file() else None)


def write(files: dict[Path, File | None]) -> None:
    """Write the files that differ, and remove those that are given as None.

    All new texts are on the disk before the first one replaces a file, so a full
    disk changes nothing.
    """
    files = {path: file for path, file in files.items() if differs(path, file)}
    drafts: dict[Path, Path] = {}
    try:
        for path, file in files.items():
            if file:
                path.parent.mkdir(parents=True, exist_ok=True)
                drafts[path] = draft = path.with_name(f".#{path.name}.new")
                draft.touch(0o777 if file.mode == EXECUTABLE else 0o666)
                draft.write_bytes(encode(file.text))
        for path in files:
            if path in drafts:
                drafts[path].replace(path)
            else:
                path.unlink()
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def added_files() -> dict[str, File]:
    """Return the added files as this repository has them, by their kernel paths."""
    return {str(path.relative_to(REPO)): read(path) for top in KERNEL_DIRS
            for path in sorted((REPO / top).rglob("*"))
            if path.is_file() and not STRAY.search(path.name)}
