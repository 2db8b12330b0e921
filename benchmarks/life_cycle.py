"""The alarms' life cycle on 39 buses with ten PMUs: `python -m benchmarks.life_cycle [LIVES] [--seed N]`."""

import argparse
from collections import Counter

from detector.rehearsal import rehearse
from harness.life_cycle import life
from pdc_plugin.system.parallel import in_parallel

TURNS = 20

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lives", nargs="?", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000)
    given = parser.parse_args()
    rehearse()
    lives = list(in_parallel(lambda seed: life(seed, TURNS), range(given.seed, given.seed + given.lives), None))
    turns, wrong = sum((each.turns for each in lives), Counter()), [line for each in lives for line in each.wrong]
    doubted = [f"{line}, with a warning" for each in lives for line in each.doubted]
    print(*wrong, *doubted, sep="\n")
    print(f"{turns.total()} turns ({', '.join(f'{n} {kind}' for kind, n in turns.items())})")
    print(f"{len(wrong)} went wrong, and {len(doubted)} more left a line in doubt and said so")
