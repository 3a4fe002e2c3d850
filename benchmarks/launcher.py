"""Run a program, and write its CPU seconds, wall-clock seconds and peak megabytes to a file.

usage: python launcher.py FILE PROGRAM [ARGUMENT...]

Linux counts a parent's memory in its child's peak, so a program is measured from this small process.
"""

import os
import sys
import time

start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
wall = time.perf_counter() - start
with open(sys.argv[1], "w") as file:
    print(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss / 1024, file=file)
sys.exit(status != 0)
