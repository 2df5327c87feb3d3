"""An audit is one sweep: a model under each split in turn, and under the null control."""

from preictal.errors import InputError
from preictal.results.analysis.audit import SPLITS, audit_reports
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import read_sweeps
from preictal.search.plan.sweepfile import Sweep
from preictal.search.sweeping import Launch, run_sweep
from preictal.typed import Audit


def run_audit(sweep: Sweep, launch: Launch) -> Audit:
    if len(sweep.models) > 1 or len(sweep.protocol) > 1:
        raise InputError("An audit takes one model and one protocol. Run it once for each.")
    if sweep.train_data:
        raise InputError("An audit tries each split within one data set, so it takes no train_data.")
    if sweep.grid:
        raise InputError("An audit takes no grid. Give the one value that is to be audited.")
    ladder = tuple(sweep.protocol[0].changed(split=split) for split in SPLITS)
    result = run_sweep(sweep.model_copy(update={"protocol": ladder}), launch, audit=True)
    store = store_of(launch.workspace, result["sweep"])
    reports = audit_reports(read_sweeps(store, result["sweep"])[-1], store)
    name = sweep.models[0].label or sweep.models[0].name
    return {**next(report for report in reports if report["listed"] == name), **result}
