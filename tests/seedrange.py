"""The command line that the random checks share: `python tests/randomproblems.py FIRST END`."""

import logging
import sys
from collections import Counter


def run_seed_range(count_seed, unit="problems"):
    """Check each seed of the range on the command line, print the totals, and exit with 1 if any failed.

    `count_seed` checks one seed and gives its counts by name. The seeds themselves are counted as `unit`.
    """
    logging.disable()
    counts = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        counts[unit] += 1
        try:
            counts.update(count_seed(seed))
        except Exception as error:
            counts["failed"] += 1
            print(f"seed {seed}: {error!r:.300}", flush=True)
    print(dict(counts))
    sys.exit(bool(counts["failed"]))
