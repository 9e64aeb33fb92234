"""The command line tool that the package carries."""

import os
import signal
import subprocess
import sys

from ._tool import executable


def main() -> int:
    command = [str(executable()), *sys.argv[1:]]
    if os.name == "posix":
        os.execv(command[0], command)
    # The tool gets Ctrl-C from the console itself, and stores its work before it ends.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main())
