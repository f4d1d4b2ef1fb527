"""The stateful test of the contracts, with one new seed after another, until it has enough steps.

A step is one deed of any party, or a wait, followed by a check of every balance and of solvency.
Each walk is a new deployment, and ends with an audit. It exits with 1 if any walk fails.
"""

import argparse
import sys
import time
import traceback
from collections import Counter
from itertools import count

from commonwatt.model.rule import Rule
from tests.contracts.assurance.quick_node import quick_node
from tests.contracts.assurance.test_stateful import WALKS, take_a_walk

# The token's decimals or None, the rule, a period's slots and the market.
_KINDS = [
    *(walk[1:] for walk in WALKS),
    (9, Rule(key="static"), 2, "pool"),
    (6, Rule(seller_share=37), 2, "pool"),
    (None, Rule(grid_billed_by="retailer", key="operator"), 3, "pool"),
]
# anvil slows as its chain grows, so each few walks get a new one.
_WALKS_ON_A_NODE = len(_KINDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()

    done: Counter[str] = Counter()
    failed, walks, began = [], 0, time.monotonic()
    for first in count(options.first_seed, _WALKS_ON_A_NODE):
        with quick_node() as node:
            for seed in range(first, first + _WALKS_ON_A_NODE):
                walks += 1
                try:
                    done += take_a_walk(node, seed, *_KINDS[seed % len(_KINDS)])
                except Exception:
                    failed.append(seed)
                    print(f"Seed {seed} failed:", traceback.format_exc(), file=sys.stderr)
        # The walk counts these refusals, but checks no books after them.
        del done["order beyond the credit limit"]
        print(f"{done.total():,} steps", end="\r", file=sys.stderr, flush=True)
        if done.total() >= options.steps or len(failed) >= _WALKS_ON_A_NODE:
            break

    for deed, steps in done.most_common():
        print(f"{steps:>8,}  {deed}")
    print(
        f"{done.total():,} steps passed in {walks - len(failed):,} walks, and {len(failed)} walks "
        f"failed, in {(time.monotonic() - began) / 60:.0f} minutes"
    )
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
