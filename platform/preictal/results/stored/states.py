"""How far a sweep has come, and what failed. Every page, table and command takes both from here."""

from collections import Counter
from collections.abc import Iterable, Mapping

from preictal.results.stored.sweeps import StoredSweep
from preictal.storage.records import NO_TRIAL, Plan
from preictal.tracking.runs import ENTRY, FOLD, KIND, PATIENT
from preictal.typed import Failure, State, SweepState
from preictal.wording import counted

STATE_WORDS: dict[State, str] = {
    "running": "running",
    "stopped": "stopped",
    "failed": "some work failed",
    "finished": "finished",
}


def sweep_state(sweep: StoredSweep) -> SweepState:
    """A sweep that ended with folds that it never tried is stopped, whether or not others failed."""
    entries, failures = sweep.plan.entries, failures_of(sweep.plan, (run.tags for run in sweep.failed))
    done = {entry.key: len(sweep.folds.get(entry.key, [])) for entry in entries}
    untried = any(
        done[e.key] + len(sweep.failures.get(e.key, [])) < sum(e.folds.values())
        for e in entries
        if not (
            e.external or e.chosen_on_test
        )  # nothing resumes the one, and the other waits for its candidates
    )
    state: State = "finished"
    if sweep.run.status == "RUNNING":
        state = "running"
    elif untried or (sweep.run.status == "KILLED" and any(e.chosen_on_test for e in entries)):
        state = "stopped"
    elif failures:
        state = "failed"
    return {
        "name": sweep.plan.name,
        "state": state,
        "folds_done": sum(done.values()),
        "folds_expected": sum(sum(entry.folds.values()) for entry in entries),
        "failures": failures,
    }


def failures_of(plan: Plan, failed: Iterable[Mapping[str, str]]) -> list[Failure]:
    """From the tags of the jobs that failed: one for each model and cause, over its protocols, seeds and grid."""
    models = {entry.key: entry.candidate_for or entry.model for entry in plan.entries}
    places: dict[tuple[str, str], list[tuple[str, int, str]]] = {}
    for tags in failed:
        cause = tags["preictal.error"].removeprefix(NO_TRIAL)
        place = (tags[PATIENT], int(tags[FOLD]), tags[KIND])
        places.setdefault((models[tags[ENTRY]], cause), []).append(place)
    found: list[Failure] = []
    for (model, cause), jobs in places.items():
        kinds, (patient, fold, _) = Counter(kind for *_, kind in jobs), min(jobs)
        found.append(
            Failure(
                model=model,
                cause=cause,
                folds=kinds["refit"],
                trials=kinds["trial"],
                patient=patient,
                fold=fold,
            )
        )
    order = list(models.values())
    return sorted(
        found, key=lambda one: (order.index(one["model"]), -one["folds"], -one["trials"], one["cause"])
    )


def failure_text(failure: Failure) -> str:
    counts = {"fold": failure["folds"], "trial": failure["trials"]}
    lost = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
    where = f"{'first ' * (sum(counts.values()) > 1)}on {failure['patient']} fold {failure['fold']}"
    return f"{failure['model']}: {lost} failed, {where}. {failure['cause']}"


def state_text(state: SweepState) -> str:
    """Empty for a sweep that finished with nothing amiss."""
    name, done = state["name"], f"{state['folds_done']} of {counted(state['folds_expected'], 'fold')} done"
    return {
        "running": f"The sweep {name} is running, with {done}.",
        "stopped": f"The sweep {name} stopped with {done}. Its command resumes it.",
        "failed": f"Some work of the sweep {name} failed, and it has {done}. Its command tries that work again.",
        "finished": "",
    }[state["state"]]
