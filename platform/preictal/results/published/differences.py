"""Every way in which a result differs from a paper's, worked out from the paper's record and what ran.

A field, switch or parameter that the record does not know is a difference of ours, so none goes unlisted.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from preictal.evaluation.protocol import SCORING_FIELDS, Protocol
from preictal.results.published.papers import DATASETS, PRIVATE, PublishedValue, cohort
from preictal.results.published.record import Paper
from preictal.storage.records import Entry, Plan
from preictal.wording import counted
from preictal_datasets.read_report import some
from preictal_models.recipe import SWITCHES, Recipe

USUAL_MAX_EPOCHS = 50
HOURS_ALIKE = 0.01  # of the paper's
NO_NETWORKS = ("emd-svm",)
UNSTATED_SPLIT = "patient-specific-split-unstated"
OTHER_SPLITS = {
    "pooled-5-fold": "the paper pools all patients into five folds",
    "pooled-shuffled-5-fold": "the paper pools all patients' windows and splits them 7:2:1 at random",
    UNSTATED_SPLIT: "the paper does not say how it splits a patient's data",
}
ADDITIONS = SWITCHES | {
    "tuned_start": "tuned start of the graph gate",
    "cautious_labelling": "warm-up and short rounds of active learning",
}
ONLY_IN = {
    "tuned_start": ("sts-hgcn-al", "clep-sts-net", "mb-dmgc-cwtffnet"),
    "cautious_labelling": ("sts-hgcn-al",),
}
SAMPLING = {
    "balanced": "a new balanced draw each epoch",
    "balanced-once": "one balanced draw",
    "all": "every window",
}
NETWORK_PARAMS = {"wide": "the {} DCNN+Bi-LSTM", "features": "{} features", "input_layer": "a {} input layer"}
WORDS = {("wide", True): "large", ("wide", False): "small", ("features", "energy"): "log energies as"}
# No variant with a published figure changes these, so a default that departs from the paper still shows.
NEVER_ABLATED = ("features", "input_layer", "learning_rate", "batch_size", "patience", "dropout")
_COMPARED_APART = ("base", "task", "split", "chbmit_patients")


class Difference(NamedTuple):
    text: str  # starts with its subject and a colon
    unavoidable: bool = False  # no user could remove it; the text then says why


@dataclass(frozen=True)
class Ran:
    """What was tested, or is planned to be, and what the folds recorded of their training."""

    seizures: Mapping[str, float | None] = field(default_factory=dict)  # by patient
    hours: float | None = None
    epochs: Sequence[float] = ()
    batches: Sequence[float] = ()
    members: float | None = None


def of_setting(
    paper: Paper, published: PublishedValue, plan: Plan, entry: Entry, ran: Ran
) -> list[Difference]:
    found = of_exam(paper, published, plan, entry)
    if entry.external:
        found.append(
            Difference(
                "external: the predictions were made elsewhere, by a network and training unknown here"
            )
        )
    else:
        found += [*of_params(paper, published.model, entry), *_of_search(paper, published, entry, ran)]
    if published.model not in NO_NETWORKS and not entry.external:
        found += _of_training(paper, plan, entry, ran)
    if reason := paper.unlike.get(published.metric):
        found.append(Difference(reason, True))
    return found


def of_exam(paper: Paper, published: PublishedValue, plan: Plan, entry: Entry) -> list[Difference]:
    """Those that hold whatever the model is."""
    found = [*_of_data(published, plan, entry), *of_protocol(paper, entry.protocol)]
    return found + [Difference(text, True) for text in paper.silences]


def _of_data(published: PublishedValue, plan: Plan, entry: Entry) -> Iterator[Difference]:
    data, protocol, theirs = plan.dataset, entry.protocol, DATASETS[published.dataset]
    private = published.dataset in PRIVATE
    if data["simulated"]:
        yield Difference(f"data set: simulated here, {theirs} in the paper", private)
    elif data["corpus"] != published.dataset:
        unknown = "" if data["corpus"] else " (excerpts or own data)"
        yield Difference(f"data set: {data['name']}{unknown} here, {theirs} in the paper", private)
    if published.task != protocol.task:
        yield Difference(f"task: {protocol.task} here, {published.task} in the paper")
    if entry.unsplit:
        yield Difference("split: the predictions were scored without one")
    elif published.validation != protocol.split:
        split = OTHER_SPLITS.get(published.validation, f"{published.validation} in the paper")
        silent = published.validation == UNSTATED_SPLIT and not protocol.trains_on_others
        yield Difference(f"split: {protocol.split}{', which leaks,' * protocol.leaks} here; {split}", silent)
    if plan.train_data:
        yield Difference(f"training data: {plan.train_data['name']} here, the tested data set in the paper")
    if entry.control:
        yield Difference("null control: the onsets are shams")


@lru_cache(64)  # it is asked for every patient and metric
def of_protocol(paper: Paper, protocol: Protocol) -> tuple[Difference, ...]:
    return tuple(_of_protocol(paper, protocol))


def _of_protocol(paper: Paper, protocol: Protocol) -> Iterator[Difference]:
    reading = paper.reading()
    ours: list[str] = []
    contradicted: list[str] = []
    unstated = []
    for name, value in protocol:
        taken, stated = getattr(reading, name), paper.protocol.get(name)
        here = f"{name} {_plain(value)}"
        if (
            _idle(name, protocol)
            or name in _COMPARED_APART
            or (stated and _plain(value) == _plain(stated.value))
        ):
            continue
        if stated:
            (contradicted if value == taken else ours).append(f"{here} (paper {_plain(stated.value)})")
        elif name not in paper.unstated:
            ours += [f"{here} (not in the paper)"] * (value != taken)
        elif value == taken:
            unstated.append(here)
        else:
            ours.append(f"{here} (not stated; the plainest reading is {_plain(taken)})")
    if ours:
        yield Difference(f"protocol: {', '.join(ours)}")
    if contradicted:
        why = f"{paper.contradiction} (section {paper.protocol['lead_gap_min'].section})"
        yield Difference(f"seizure rule: {', '.join(contradicted)}. {why}", True)
    if unstated:
        yield Difference(f"unstated rules: the paper gives no value for these: {', '.join(unstated)}", True)


def _idle(name: str, protocol: Protocol) -> bool:
    """Whether a field can change nothing under this split."""
    if name == "train_on_same_person":
        return protocol.split != "leave-one-patient-out"
    return protocol.leaks and name in (*SCORING_FIELDS, "late_is_false", "mean_fold_rate")


def of_params(paper: Paper, model: str, entry: Entry) -> Iterator[Difference]:
    """`model` is what the paper's figure is about. What an ablation changes is the very thing that it measures."""
    base, _, variant = model.partition("/")
    statements, given = paper.models.get(base, {}), entry.given.get("params", {})
    open_ended = base != paper.name and len(statements) < len(paper.models[paper.name])  # a baseline
    ours, unstated = [], []
    for name, value in (entry.params | given).items():
        stated = statements.get(name)
        if stated and value == stated.value:
            continue
        if stated and variant and name not in given and name not in NEVER_ABLATED:
            continue
        if stated and name in NETWORK_PARAMS:
            here, there = (
                NETWORK_PARAMS[name].format(WORDS.get((name, v), v)) for v in (value, stated.value)
            )
            yield Difference(f"network: {here} here, {there} in the paper (section {stated.section})")
        elif stated:
            ours.append(f"{name}={_plain(value)} (paper {_plain(stated.value)})")
        elif name == "precision":
            ours += [f"precision={value}, which allows half precision"] * (value != "float32")
        elif name == "patience" and name not in given and not paper.switches["early_stopping"]:
            continue  # it belongs to the stopping rule, which is compared apart
        elif name not in given and (name in paper.unstated or open_ended):
            unstated.append(f"{name} {_plain(value)}")
        else:
            ours.append(f"{name}={_plain(value)}")
    if ours:
        yield Difference(f"settings: {', '.join(ours)}")
    if unstated:
        yield Difference(
            f"unstated settings: the paper gives {base} no value for these: {', '.join(unstated)}", True
        )
    if open_ended:
        yield Difference(
            f"baseline: the paper does not say how it built {base}; docs/models.md has ours", True
        )
    else:
        yield from (Difference(text, True) for text in paper.model_silences)


def _of_search(paper: Paper, published: PublishedValue, entry: Entry, ran: Ran) -> Iterator[Difference]:
    if searched := entry.given.get("search"):
        yield Difference(f"settings: own search of {', '.join(searched)}")
    if entry.trials > 1:
        kept = f"{ran.members:.3g} on average" if ran.members else "the best"
        alarms = "" if entry.protocol.leaks else ", and the alarm rule is tuned"
        yield Difference(
            f"search: {entry.trials} trials a fold here, of which {kept} make an ensemble{alarms}; "
            "the paper has one model at fixed settings"
        )
    for name, stated in paper.chosen_on_test.items():
        if published.dataset == "chbmit" and entry.chosen_on_test != name and name in entry.params:
            searching = entry.trials > 1 and name in entry.search
            here = "searched on validation data" if searching else f"{entry.params[name]:g} for everyone"
            yield Difference(
                f"graph threshold: {here} here, each patient's best in the paper (section {stated.section})"
            )


def _of_training(paper: Paper, plan: Plan, entry: Entry, ran: Ran) -> Iterator[Difference]:
    base = entry.name.partition("/")[0]
    ours, theirs = vars(Recipe(**entry.recipe)), vars(Recipe(**paper.switches))
    differ = [name for name in ours if ours[name] != theirs[name] and base in ONLY_IN.get(name, (base,))]

    def there(name: str, words: str) -> str:
        stated = paper.recipe.get(name)
        return (
            f"{words} in the paper (section {stated.section})"
            if stated
            else f"the plainest reading is {words}"
        )

    apart = ("early_stopping", "watched", "sampling", "validation_share")
    if added := [ADDITIONS.get(name, name) for name in differ if name not in apart]:
        yield Difference(f"training: Preictal adds its {', '.join(added)}")
    stated = paper.models.get(base, {}).get("batch_size")
    if stated and (other := sorted({round(size) for size in ran.batches} - {entry.params.get("batch_size")})):
        sizes = " to ".join(map(str, dict.fromkeys((other[0], other[-1]))))
        yield Difference(f"batch: {sizes} here, {stated.value} in the paper (section {stated.section})")
    if "sampling" in differ:
        yield Difference(
            f"sampling: {SAMPLING[ours['sampling']]} here; {there('sampling', SAMPLING[theirs['sampling']])}"
        )
    if "validation_share" in differ:
        held = f"{100 * theirs['validation_share']:g} % of the training windows"
        yield Difference(f"validation: none in the final fit here; {there('validation_share', held)}")
    if {"early_stopping", "watched"} & set(differ):
        yield Difference(f"stopping: {_stop(ours)} here; {there('watched', _stop(theirs))}")
    reached = sum(epochs >= plan.max_epochs for epochs in ran.epochs)
    has_rule = "watched" in paper.recipe
    if (plan.max_epochs < USUAL_MAX_EPOCHS and (reached or not ran.epochs)) or (has_rule and reached):
        folds = f" in {counted(reached, 'fold')}" * (0 < reached < len(ran.epochs))
        yield Difference(f"training: cut off after {counted(plan.max_epochs, 'epoch')}{folds}")
    yield from (Difference(text, True) for text in paper.network_silences if entry.recipe)


def _stop(recipe: Mapping[str, Any]) -> str:
    return (
        f"by {recipe['watched'].replace('-', ' ')}"
        if recipe["early_stopping"]
        else "a fixed number of epochs"
    )


def follows_rules(paper: Paper, published: PublishedValue, plan: Plan, entry: Entry) -> bool:
    """Whether the data and the protocol are the paper's, so that other counts are the paper's own doing."""
    return all(difference.unavoidable for difference in of_exam(paper, published, plan, entry))


def of_cohort(
    paper: Paper, published: PublishedValue, plan: Plan, entry: Entry, ran: Ran
) -> Iterator[Difference]:
    ours, theirs = set(entry.folds), cohort(published.paper, published.dataset)
    same_data, here = published.dataset == plan.dataset["corpus"], _here(paper, entry.protocol)
    # Nobody was left out by the user, and nobody added.
    whole = ours <= theirs <= ours | entry.excluded.keys() and follows_rules(paper, published, plan, entry)
    if not theirs or published.dataset in PRIVATE:
        why = "the paper's are private" if theirs else "the paper does not name them"
        yield Difference(f"patients: {why}", True)
    elif not same_data or ours != theirs:
        named = [
            f"; {verb} {some(sorted(p), 6)}"
            for verb, p in (("lacks", theirs - ours), ("adds", ours - theirs))
            if p
        ]
        why = ", in whom the paper's own rules leave too little to train on" * whole
        where = "".join(named) if same_data else ""
        yield Difference(f"patients: {len(ours)} {here}, {len(theirs)} in the paper{where}{why}", whole)
    if published.dataset != "chbmit":
        return
    if paper.seizures is None:
        yield Difference("seizures: the paper does not count them", True)
    if paper.seizures is None or None in ran.seizures.values():
        return
    total = round(sum(count or 0 for count in ran.seizures.values()))
    whole &= total in paper.reached  # or files are missing
    why = "; its rules do not give its count, and none are picked to match it" * whole
    unequal = [p for p, n in ran.seizures.items() if same_data and paper.seizures_by_patient.get(p, n) != n]
    if unequal or total != paper.seizures:
        where = f"; the counts differ for {some(sorted(unequal), 6)}" if unequal else ""
        yield Difference(f"seizures: {total} tested {here}, {paper.seizures} in the paper{where}{why}", whole)
    if paper.hours and ran.hours and abs(ran.hours - paper.hours) > HOURS_ALIKE * paper.hours:
        why = "; it does not say which files it left out" * whole
        yield Difference(f"hours: {ran.hours:.0f} scored here, {paper.hours} in the paper{why}", whole)


def _here(paper: Paper, protocol: Protocol) -> str:
    """Where a paper's experiments test different patients, a count says which it is of."""
    setups = [fields for table in paper.tables for fields in table.protocols]
    if any("task" in fields for fields in setups):
        return f"here for {protocol.task}"
    return f"here under {protocol.split}" if len(setups) > 1 else "here"


def of_patient(
    paper: Paper, published: PublishedValue, plan: Plan, entry: Entry, name: str, seizures: float | None
) -> Iterator[Difference]:
    theirs = paper.seizures_by_patient.get(name)
    if theirs is None:
        yield Difference("seizures: the paper's count for this patient is not known", True)
    elif seizures not in (None, theirs):
        follows = follows_rules(paper, published, plan, entry)
        why = "; its rules do not give its count" * follows
        yield Difference(f"seizures: {seizures:g} tested here, {theirs} in the paper{why}", follows)


def _plain(value: object) -> str:
    if isinstance(value, list | tuple):
        return "+".join(map(_plain, value))
    return (
        f"{value:g}" if isinstance(value, float) else value if isinstance(value, str) else str(value).lower()
    )
