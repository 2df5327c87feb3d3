"""The audit's ladder for `bandpower`, and each step's floor, without and with a simulated preictal change."""

import tempfile
from pathlib import Path

import preictal
from preictal.results.leaderboard.floor import floor_of


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for effect in (0, 1):
            data = preictal.simulate(
                Path(scratch, f"effect-{effect}"), patients=6, channels=4, rate_hz=64, effect=effect
            )
            report = preictal.audit(
                data=data,
                models="bandpower",
                protocol={"step_s": 20},
                workspace=Path(scratch, "runs"),
                in_process=True,
                quiet=True,
            )
            print(
                f"effect {effect}: "
                + ", ".join(
                    f"{step['split']} {step['auc']:.2f} ({floor_of(step['blind'])[1]:.2f})"
                    for step in report["steps"]
                )
            )
            print(report["verdict"], flush=True)


if __name__ == "__main__":
    main()
