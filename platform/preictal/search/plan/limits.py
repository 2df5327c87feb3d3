"""How large a sweep may be. Whatever multiplies its work is checked here, before that work is planned."""

import math
from collections.abc import Mapping

from preictal.errors import InputError

MOST_ENTRIES = 1_000  # each is planned and scored on its own, however few jobs it has
MOST_JOBS = 200_000  # the driver holds a record of each


def check_size(factors: Mapping[str, int], trials: int, folds: int = 1) -> None:
    """`factors` count what is run in every combination, such as seeds. `folds` are those of one combination."""
    entries, listed = math.prod(factors.values()), [f"{n:,} {name}" for name, n in factors.items() if n > 1]
    jobs = entries * folds * (trials + 1 if trials > 1 else 1)
    if entries > MOST_ENTRIES:
        raise InputError(
            f"The sweep has too many jobs: it asks for {entries:,} combinations ({' x '.join(listed)}), and "
            f"the limit is {MOST_ENTRIES:,}. Ask for fewer, or split it into several sweeps."
        )
    if jobs > MOST_JOBS:
        listed += [f"{n:,} {name}" for name, n in (("folds", folds), ("trials", trials)) if n > 1]
        raise InputError(
            f"The sweep has too many jobs: {' x '.join(listed)} make {jobs:,} trials and refits, and "
            f"the limit is {MOST_JOBS:,}. Ask for fewer, or split it into several sweeps."
        )
