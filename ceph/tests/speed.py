"""Usage: speed.py PLUGINS. Times the plugins at 10+4, in alternation, on chunks of 1 MiB."""

import sys
from pathlib import Path
from statistics import median

from tool import drive

CASES = [("mscr", "code=coupled"), ("mscr", "code=paired"), ("isa", "technique=reed_sol_van"), ("clay", "d=13")]

plugins = Path(sys.argv[1])
rounds = [[drive(plugins, "speed", name, f"k=10,m=4,{setting}") for name, setting in CASES] for _ in range(5)]
for (name, setting), samples in zip(CASES, zip(*rounds)):
    encode, repair = map(median, zip(*samples))
    print(f"{name:5} {setting:23} encodes {encode:5.2f} GB/s, repairs {repair:5.2f} GB/s")
