"""Usage: speed.py PLUGINS. Times the plugins at 10+4, in alternation, on chunks of 1 MiB."""

import sys
from pathlib import Path
from statistics import median

from tool import drive

CASES = [("clay", "d=13"), ("mscr", "code=coupled"), ("mscr", "code=paired"), ("isa", "technique=reed_sol_van")]
ROUNDS = 9

plugins = Path(sys.argv[1])
rounds = [[drive(plugins, "speed", name, f"k=10,m=4,{setting}") for name, setting in CASES] for _ in range(ROUNDS)]
for case, (name, setting) in enumerate(CASES):
    encode, repair = (median(figures[case][task] for figures in rounds) for task in (0, 1))
    # A machine's speed drifts, so each round is compared with itself.
    ratio = median(figures[case][0] / figures[0][0] for figures in rounds)
    print(f"{name:5} {setting:23} encodes {encode:5.2f} GB/s ({ratio:4.1f} times clay), repairs {repair:4.2f} GB/s")
