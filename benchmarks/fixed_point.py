"""What scoring in fixed point changes on the real excerpts: the same trained weights, by both paths."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.folds import fittings
from benchmarks.machine import EXCERPTS
from preictal_models.layers.paths import choose_path
from preictal_models.neural import NeuralModel
from preictal_models.objective import mean_auc

SUBSETS = {"chbmit-excerpts": ["chb01", "chb02", "chb05", "chb07"], "siena-excerpts": ["PN00"]}


def measure(name: str, scratch: Path) -> None:
    aucs, apart = [], []
    for data, patients in SUBSETS.items():
        fields = {"data": EXCERPTS / data, "models": name, "protocol": "detection", "patients": patients}
        for fitting in fittings(scratch, **fields):
            model, fold = fitting.model, fitting.fold
            assert isinstance(model, NeuralModel)
            fitting.fit(fold.train, None)
            test = fitting.labelled({fold.patient: fold.test})
            fixed = model.predict(test)
            choose_path(model.network, "plain")
            plain = model.predict(test)
            aucs.append([mean_auc(test.labels, fixed), mean_auc(test.labels, plain)])
            apart.extend(np.abs(fixed - plain)[:, 1])
    fixed_auc, plain_auc = np.nanmean(aucs, axis=0)
    differences = f"{np.mean(apart):.0e} | {max(apart):.0e}"
    print(f"| `{name}` | {len(aucs)} | {fixed_auc:.4f} | {plain_auc:.4f} | {differences} |", flush=True)


def main() -> None:
    if not EXCERPTS.is_dir():
        print("Skipped, as the reference folder ../shared is absent.")
        return
    print("| model | folds | AUC | in float32 | mean change of a probability | largest |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("mb-dmgc-cwtffnet", "gru"):
            measure(name, Path(scratch))


if __name__ == "__main__":
    main()
