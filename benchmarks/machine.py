"""What several benchmarks ask of the machine."""

from pathlib import Path
from typing import Any

EXCERPTS = Path(__file__).resolve().parents[2] / "shared" / "data"


def busy_share(before: Any, after: Any) -> float:
    """Between two readings of `psutil.cpu_times`. Time that a virtual machine's host took counts as neither."""
    spent = {name: getattr(after, name) - getattr(before, name) for name in after._fields}
    idle = spent["idle"] + spent.get("iowait", 0)
    busy = sum(spent.get(name, 0) for name in ("user", "nice", "system", "irq", "softirq"))
    return busy / (busy + idle)
