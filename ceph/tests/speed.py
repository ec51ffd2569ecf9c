"""Usage: speed.py PLUGINS. Times the plugins at 10+4, in alternation, on one core."""

import sys
from pathlib import Path
from statistics import median

from tool import drive

CASES = [("clay", "d=13"), ("mscr", "code=coupled"), ("mscr", "code=paired"), ("isa", "technique=reed_sol_van")]
# That of `coupled` by default, and the least that gives each row a block of BlueStore.
STRIPE_UNITS = [16 << 10, 1 << 20]
ROUNDS = 9


def compare(plugins: Path, unit: int) -> None:
    def measure(name: str, setting: str) -> list[float]:
        return drive(plugins, "speed", name, f"k=10,m=4,stripe_unit={unit},{setting}")

    rounds = [[measure(*case) for case in CASES] for _ in range(ROUNDS)]
    print(f"stripe_unit={unit >> 10}K")
    for case, (name, setting) in enumerate(CASES):
        encode, repair = (median(figures[case][task] for figures in rounds) for task in (0, 1))
        # A machine's speed drifts, so each round is compared with itself.
        ratio = median(figures[case][0] / figures[0][0] for figures in rounds)
        print(f"{name:5} {setting:23} encodes {encode:5.2f} GB/s ({ratio:4.1f} times clay), repairs {repair:4.2f} GB/s")


for stripe_unit in STRIPE_UNITS:
    compare(Path(sys.argv[1]), stripe_unit)
