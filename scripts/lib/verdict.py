#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Judge the console log of one boot, or the output of one test program.

The kernel's own KTAP parser reads the results. This script adds the checks that
the parser does not make: the kernel must not warn, hang or become tainted, each
program must report what it has planned, and no test may skip without an excuse.

It prints a line for each problem and skip. Its last line has four numbers: the
tests that passed, that failed, that skipped, and that skipped with an excuse.
"""

from __future__ import annotations

import argparse
import contextlib
import importlib
import inspect
import io
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator

KERNEL_TROUBLE = re.compile(
    "WARNING:|BUG:|Oops|Call Trace:|Kernel panic|blocked for more|detected stall|"
    "[Oo]ut of memory|page allocation failure")
# The CPUID leaves of Bochs disagree with each other about the number of cores,
# and with the guest's fake NUMA nodes about which CPUs share a cache.
BOCHS_WARNING = re.compile(r"WARNING: .* (parse_legacy|topology_sane)[+.]")
KTAP_LINE = re.compile(r" *(KTAP version |1\.\.|(not )?ok |# )")
TAINT_WARN = 1 << 9
TAINT_TEST = 1 << 18
KSFT_SKIP = 4

# These match the reasons for which a test may skip.
EXCUSED_ALWAYS = "known kernel bug: |needs shootdowns by IPI, but this CPU has INVLPGB$"
EXCUSED_ON_LINUX_6 = ("this kernel has no (trampolines for uprobes|restrictions on io_uring for a task|"
                      "eviction of whole huge pages of tmpfs)$")
EXCUSED_IN_BOCHS = "needs protection keys$"
EXCUSED_IF_MINIMAL = "needs CONFIG_FPR_(EVICT|GROUPS|DISCARD)$"

# A test from the kernel's parser, which is loaded at run time and so has no type here.
Test = Any


class Parser:
    """The kunit_parser.py of a kernel tree, without the report that it prints."""

    def __init__(self, directory: Path) -> None:
        if not (directory / "kunit_parser.py").is_file():
            sys.exit(f"error: {directory} has no kunit_parser.py")
        sys.dont_write_bytecode = True
        sys.path.insert(0, str(directory))
        # The printer keeps the standard output that it finds when it is imported.
        self.report = io.StringIO()
        with contextlib.redirect_stdout(self.report):
            self.printer = importlib.import_module("kunit_printer").stdout
            self.module = importlib.import_module("kunit_parser")

    def parse(self, lines: list[str]) -> tuple[Test, list[str]]:
        """Return the tree of tests, and the errors that the parser has found."""
        # The parser would take a failure with a SKIP directive for a skip.
        lines = [re.sub(r"^(\s*not ok [^#]*) # SKIP.*", r"\1", line) for line in lines]
        self.report.seek(0)
        self.report.truncate()
        parse = self.module.parse_run_tests
        # Newer kernels take the printer as an argument.
        if "printer" in inspect.signature(parse).parameters:
            tests = parse(lines, self.printer)
        else:
            tests = parse(lines)
        return tests, re.findall(r"\[ERROR\] Test: (.*)", self.report.getvalue())

    def count_results(self, lines: list[str]) -> int:
        """Count all results, including those beyond the plan, which parse() ignores."""
        return sum(bool(self.module.TEST_RESULT.match(line.rstrip())) for line in lines)


def cases(parent: Test) -> Iterator[Test]:
    """Yield the tests that have no subtests, and any that fails although its subtests do not."""
    for test in parent.subtests:
        yield from cases(test)
        if not test.subtests or (not test.ok_status() and
                                 all(subtest.ok_status() for subtest in test.subtests)):
            yield test


def skip_reason(test: Test, lines: list[str]) -> str:
    """Look the reason up in the log, because the parsers of older kernels drop it."""
    result = re.compile(rf"\s*ok \d+ (?:- )?{re.escape(test.name)} # SKIP(.*)")
    return next((match[1].strip() for match in map(result.match, lines) if match), "")


def failure_reason(test: Test) -> str:
    """Return the last diagnostics of a test, other than the progress lines of the harness."""
    progress = re.compile(r"# +(RUN|FAIL|OK|Starting) |# \S+: Test (failed|terminated by ass)")
    notes = [line.strip() for line in test.log
             if line.lstrip().startswith("# ") and not progress.match(line)]
    return " ".join(notes[-2:])


@dataclass
class Verdict:
    parser: Parser
    excuses: str
    passed: int = 0
    failed: int = 0
    skipped: int = 0
    excused: int = 0

    def problem(self, text: str) -> None:
        print(f"  FAILED: {text}".rstrip())
        self.failed += 1

    def count(self, source: str, tests: Test, lines: list[str]) -> None:
        """Count the tests that have a result. The caller reports the missing ones."""
        for test in cases(tests):
            if test.status.name == "SUCCESS":
                self.passed += 1
            elif test.status.name == "FAILURE":
                self.problem(f"{source}: {test.name} {failure_reason(test)}")
            elif test.status.name == "SKIPPED":
                reason = skip_reason(test, lines)
                if re.match(self.excuses, reason):
                    print(f"  excused: {source}: {test.name} # SKIP {reason}")
                    self.excused += 1
                else:
                    print(f"  SKIPPED: {source}: {test.name} # SKIP {reason}")
                    self.skipped += 1

    def judge_kunit(self, lines: list[str], required: bool) -> None:
        # Drivers print while KUnit runs, and the parser allows no such line within a header.
        lines = list(filter(KTAP_LINE.match, lines))
        tests, errors = self.parser.parse(lines)
        self.count("KUnit", tests, lines)
        if not tests.subtests:
            if required:
                self.problem("no KUnit test ran")
        elif errors:
            self.problem(f"KUnit: {errors[0]}")

    def judge_program(self, name: str, lines: list[str], status: int | None,
                      must_skip: bool = False) -> None:
        """Judge one program. Its status is None if the guest stopped before it ended."""
        # The parser needs a version line, which the shell tests do not print.
        if not any(line.startswith("TAP version ") for line in lines):
            lines = ["TAP version 13", *lines]
        tests, errors = self.parser.parse(lines)
        planned, results = tests.expected_count, self.parser.count_results(lines)
        failed_before = self.failed
        self.count(name, tests, lines)

        if status is None:
            return
        if must_skip:
            if status == KSFT_SKIP and planned == 0:
                self.passed += 1
            else:
                self.problem(f"{name} did not skip cleanly, and exited with {status}")
        elif not planned or results != planned or (status and self.failed == failed_before):
            self.problem(f"{name} reported {results} of {planned or 0} planned results "
                         f"and exited with {status}")
        elif errors:
            self.problem(f"{name}: {errors[0]}")

    def judge_kernel(self, boot: list[str], rest: list[str], bochs: bool) -> None:
        """Report the first warning of the kernel, or else an unexpected taint."""
        trouble: list[str] = []
        expected_taint = 0
        trace_follows = False
        for line in boot:
            if bochs and BOCHS_WARNING.match(line):
                expected_taint, trace_follows = TAINT_WARN, True
            elif trace_follows and line.startswith("Call Trace:"):
                trace_follows = False
            elif KERNEL_TROUBLE.search(line):
                trouble.append(line)
        trouble += filter(KERNEL_TROUBLE.search, rest)

        if trouble:
            self.problem(f"kernel: {trouble[0]}")
            return
        for line in boot + rest:
            match = re.match(r"fpr-guest: tainted (.*)", line)
            if match and match[1] not in (str(expected_taint), str(expected_taint | TAINT_TEST)):
                self.problem(f"the kernel is tainted: {match[1]}")

    def judge_boot(self, lines: list[str], options: argparse.Namespace) -> None:
        """Judge a console log, in which the guest's init marks each program's output."""
        starts = [nr for nr, line in enumerate(lines) if line.startswith("fpr-guest: start ")]
        boot = lines[:starts[0]] if starts else lines
        self.judge_kernel(boot, lines[len(boot):], options.bochs)
        self.judge_kunit(boot, options.kunit)

        done = any(line.startswith("fpr-guest: done") for line in lines)
        unfinished = ""
        for start, end in zip(starts, [*starts[1:], len(lines)]):
            name, output = lines[start].split()[2], lines[start + 1:end]
            exits = (re.match(r"fpr-guest: exit \S+ (\d+)", line) for line in output)
            status = next((int(match[1]) for match in exits if match), None)
            self.judge_program(name, output, status, options.expect == "skip")
            unfinished = f" in {name}" if status is None else ""
            if status is None and (done or end < len(lines)):
                self.problem(f"the log has no exit status for {name}")

        if not done:
            self.problem(f"the guest hung or crashed{unfinished}")
        elif not starts:
            self.problem("no selftest ran")


def parse_options() -> argparse.Namespace:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parser", type=Path, help="the directory that has kunit_parser.py")
    options.add_argument("log", type=Path)
    options.add_argument("--expect", choices=("run", "skip"), default="run",
                         help="whether every test must run, or every program must skip as a whole")
    options.add_argument("--kunit", action="store_true", help="KUnit must have run")
    options.add_argument("--bochs", action="store_true", help="the guest ran in Bochs")
    options.add_argument("--minimal", action="store_true",
                         help="the kernel was built without the optional parts of FPR")
    options.add_argument("--program", metavar="NAME",
                         help="the log is the output of this program, and not a console")
    options.add_argument("--status", type=int, default=0, help="the exit status of that program")
    return options.parse_args()


def main() -> None:
    options = parse_options()
    excuses = [EXCUSED_ALWAYS]
    if options.bochs:
        excuses.append(EXCUSED_IN_BOCHS)
    if options.minimal:
        excuses.append(EXCUSED_IF_MINIMAL)
    try:
        lines = options.log.read_text(errors="replace").split("\n")
    except OSError as error:
        sys.exit(f"error: cannot read {options.log}: {error.strerror}")
    if any(line.startswith("Linux version 6.") for line in lines):
        excuses.append(EXCUSED_ON_LINUX_6)

    verdict = Verdict(Parser(options.parser), "|".join(excuses))
    if options.program:
        verdict.judge_program(options.program, lines, options.status)
    else:
        verdict.judge_boot(lines, options)
    print(verdict.passed, verdict.failed, verdict.skipped, verdict.excused)


if __name__ == "__main__":
    main()
