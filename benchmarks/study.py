"""`sweep --dry-run` for the five-paper study, on a stand-in that has all of CHB-MIT's headers and no signal."""

import tempfile
from pathlib import Path

import preictal
from preictal.wording import duration, size
from tests.datasets.standin import write_chbmit

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    if not (ROOT.parent / "shared" / "data").is_dir():
        print("Skipped, as the reference folder ../shared is absent.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        data = write_chbmit(ROOT.parent / "shared", Path(scratch, "chbmit"))
        for protocol in ("prospective", "clep"):
            plan = preictal.sweep(
                ROOT / "sweeps/five-papers.yaml", data=data, protocol=protocol, dry_run=True
            )
            print(
                f"\n{protocol}: {size(plan['cache_bytes'])} of cache, {size(plan['memory_bytes_per_worker'])} a worker"
            )
            for m in plan["models"]:
                print(
                    f"  {m['model']}: {m['folds']} folds, {m['trials']} trials, {m['worker_s'] / 3600:.0f} h"
                )
            usual_s, longest_s = (
                sum(m[name] for m in plan["models"]) for name in ("worker_s", "worker_s_at_most")
            )
            for workers in (1, 8, 64):
                print(
                    f"  {workers} workers: {duration(usual_s / workers)}; at most {duration(longest_s / workers)}"
                )


if __name__ == "__main__":
    main()
