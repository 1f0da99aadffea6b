"""A script that kills process groups once its parent has gone, however the parent ended.

It reads one number a line: a group to watch, or minus a group to forget. A watchdog thread in
the child would not do, since a solver that hangs in compiled code holds the GIL.
"""

import os
import signal
import sys
from contextlib import suppress


def main() -> None:
    groups: set[int] = set()
    for number in map(int, sys.stdin):
        if number > 0:
            groups.add(number)
        else:
            groups.discard(-number)
    for group in groups:
        with suppress(OSError):
            if sys.platform == "win32":
                os.system(f"taskkill /F /T /PID {group} >NUL 2>&1")
            else:
                os.killpg(group, signal.SIGKILL)


if __name__ == "__main__":
    main()
