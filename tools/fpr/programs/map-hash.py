# SPDX-License-Identifier: GPL-2.0
"""Two threads map 64 KiB of a file, hash it and close it. This knows nothing of FPR."""

import hashlib
import mmap
import sys
import threading

SIZE = 65536


def work(fd: int, rounds: int, results: list[str]) -> None:
    digest = hashlib.md5(usedforsecurity=False)
    for _ in range(rounds):
        with mmap.mmap(fd, SIZE) as data:
            digest.update(data)
    results.append(digest.hexdigest())


def main() -> None:
    if len(sys.argv) != 3 or not sys.argv[2].isdigit():
        sys.exit(f"usage: {sys.argv[0]} FILE ROUNDS")
    results: list[str] = []
    with open(sys.argv[1], "r+b") as file:
        arguments = (file.fileno(), int(sys.argv[2]), results)
        threads = [threading.Thread(target=work, args=arguments) for _ in range(2)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    if len(results) != len(threads):
        sys.exit("a thread has failed")
    print(*results, sep="\n")


if __name__ == "__main__":
    main()
