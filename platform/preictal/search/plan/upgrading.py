"""A sweep that 0.3.0 or 0.2.0 began resumes under the protocol that it was begun with."""

from collections.abc import Callable

from preictal.evaluation.protocol import Protocol, implied_by_horizon
from preictal.search.plan.planning import default_name
from preictal.search.plan.sweepfile import Sweep
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace
from preictal_datasets.timeline import Dataset

BUDGETS_SINCE_FORMAT = 3  # and a warning that follows the horizon


def as_begun(
    sweep: Sweep, dataset: Dataset, workspace: Workspace, audit: bool, say: Callable[[str], None]
) -> Sweep:
    """Those releases kept the preset's warning whatever the horizon, and their shipped sweeps had no budget."""

    def unfollowed(protocol: Protocol) -> Protocol:
        return protocol.at_preset(sweep.implied_fields & implied_by_horizon(protocol).keys())

    earlier = sweep.model_copy(update={"protocol": tuple(map(unfollowed, sweep.protocol))})
    if earlier.protocol == sweep.protocol and not any(p.alarm_budget_per_hour for p in sweep.protocol):
        return sweep
    plan = Ledger(workspace.sweep(sweep.name or default_name(earlier, dataset, audit))).plan()
    if plan is None or plan.begun_in_format >= BUDGETS_SINCE_FORMAT:
        return sweep
    stored = {entry.protocol for entry in plan.entries}
    kept = {
        asked: begun
        for asked in sweep.protocol
        if asked not in stored and (begun := unfollowed(asked).changed(alarm_budget_per_hour=None)) in stored
    }
    for asked, begun in kept.items():
        say(
            f"An earlier release began the sweep {plan.name!r}, so it keeps its protocol, {begun.name}. "
            f"To run {asked.name}, give another --name."
        )
    protocols = tuple(kept.get(asked, asked) for asked in sweep.protocol)
    return sweep.model_copy(update={"protocol": protocols, "name": plan.name}) if kept else sweep
