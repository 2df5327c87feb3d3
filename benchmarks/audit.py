"""The audit's ladder for `bandpower` on the default simulated cohort, without and with a preictal change."""

import tempfile
from pathlib import Path

import preictal


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for effect in (0, 1):
            data = preictal.simulate(Path(scratch, f"effect-{effect}"), effect=effect)
            report = preictal.audit(
                data=data, models="bandpower", workspace=Path(scratch, "runs"), quiet=True
            )
            print(
                f"effect {effect}: "
                + ", ".join(f"{step['split']} {step['auc']:.2f}" for step in report["steps"])
            )
            print(report["verdict"], flush=True)


if __name__ == "__main__":
    main()
