"""Run a command, and print the sum of its processes' peak memory in MB.

Pages that they share count once for each. Without Linux's /proc, only the largest process counts.
"""

import re
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

peaks: dict[str, int] = {}


def look(pid: str) -> None:
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text()):
            peaks[pid] = 1024 * int(peak[1])
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            look(child)


with subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL) as process:
    while process.poll() is None:
        look(str(process.pid))
        time.sleep(0.02)
unit = 1 if sys.platform == "darwin" else 1024
largest = unit * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(max(sum(peaks.values()), largest) / 1e6)
sys.exit(process.returncode)
