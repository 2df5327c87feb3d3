"""A sweep's methods in sentences, from its stored plan: what TRIPOD+AI asks for, as far as Preictal knows it."""

from collections.abc import Mapping

from preictal.evaluation.protocol import Protocol
from preictal.results.leaderboard.floor import READS
from preictal.results.leaderboard.search_report import by_rules, faults_of, most_members
from preictal.results.leaderboard.skill import FEWEST_PEOPLE, MUST_REMAIN
from preictal.results.published.comparability import reported_as
from preictal.results.published.papers import PAPERS
from preictal.results.stored.sweeps import FoldResult, StoredSweep
from preictal.storage.records import Entry, Plan
from preictal.typed import Grid, GridPoint, Group, Row
from preictal.wording import counted, values_text
from preictal_datasets.timeline import Patient

CORPORA = {
    "chbmit": "Guttag 2010, CHB-MIT Scalp EEG Database 1.0.0, doi:10.13026/C2K01R.",
    "siena": "Detti 2020, Siena Scalp EEG Database 1.0.0, doi:10.13026/5d4a-j060.",
    "tusz": "The TUH EEG Seizure Corpus, Temple University.",
}
SZCORE = "Dan et al. 2025, Epilepsia 66(S3), doi:10.1111/epi.18113: SzCORE's event scores."
SNYDER = "Snyder et al. 2008, J. Neural Eng. 5(4), doi:10.1088/1741-2560/5/4/004: the chance predictor."
OPTUNA = "Akiba et al. 2019, KDD, doi:10.1145/3292500.3330701: Optuna."
SPLITS = {
    "chronological": "Each patient had models of their own, trained on the past and tested on the time up to the "
    "end of the next seizure, beginning after the second testable one.",
    "leave-one-seizure-out": "Each patient had models of their own. Each seizure was left out in turn with one "
    "contiguous block of other time, so training included time after the test.",
    "leave-one-patient-out": "Each person was tested with a model that was trained on other people only.",
    "pooled-5-fold": "All patients' windows were dealt to five folds at random, and one model served each "
    "fold. This split leaks.",
    "official": "The corpus's own training, development and evaluation sets were used.",
    "train-data": "No signal or label of the tested data set was used to train or tune.",
    "shuffled-windows": "Windows were dealt to five folds at random. This split leaks, and its scores measure that.",
}
SAME_PERSON = "Each case was tested with a model that was trained on all the others, even of the same person."
ON_TRUST = (
    "The models were trained outside Preictal, so that they kept to this split rests on their authors' word."
)
UNKNOWN = (
    "TRIPOD+AI also asks for what Preictal cannot know: the setting and dates, who was eligible, demographics and "
    "treatment, who marked the seizures and how, the reason for the sample's size, fairness across groups, ethics, "
    "funding, registration and patients' involvement. Add these yourself."
)


def methods(
    sweep: StoredSweep,
    entries: list[Entry],
    group: Group | GridPoint,
    rows: list[Row],
    patients: Mapping[str, Patient],
) -> str:
    """For one group: its rows, and the entry of each."""
    plan, protocol = sweep.plan, entries[0].protocol
    sentences = [
        _data(plan, entries[0], patients),
        _labels(protocol),
        f"Models were given only {', '.join(protocol.channels)}." if protocol.channels else "",
        "The onsets were moved to random places, as a null control." * group["null_control"],
        *(
            ["The predictions were made elsewhere, and scored without a split."]
            if group["external"]
            else [SPLITS[protocol.split], ON_TRUST]
            if entries[0].external
            else _training(sweep, entries, rows)
        ),
        _scores(protocol, group),
        f"Software: {', '.join(f'{name} {number}' for name, number in plan.versions.items())}."
        * bool(plan.versions),
    ]
    return " ".join(filter(None, sentences))


def grid_methods(sweep: StoredSweep, first: Entry, grid: Grid, patients: Mapping[str, Patient]) -> str:
    point = grid["points"][0]
    return (
        f"We varied {' and '.join(grid['names'])} over the table's {counted(len(grid['points']), 'point')}. "
        f"What follows is of the first, {values_text(first.values)}. "
    ) + methods(sweep, [first], point, [point], patients)


def references(plan: Plan) -> list[str]:
    papers = [
        PAPERS[name] for e in plan.entries if (name := (reported_as(e) or "").partition("/")[0]) in PAPERS
    ]
    tasks = {entry.protocol.task for entry in plan.entries}
    cited = [
        CORPORA.get(plan.dataset["corpus"]),
        CORPORA.get(plan.train_data.get("corpus", "")),
        *(f"{paper.citation}, doi:{paper.doi}." for paper in papers),
    ]
    cited += [SZCORE] * ("detect" in tasks) + [SNYDER] * (tasks != {"detect"})
    cited += [OPTUNA] * any(entry.trials > 1 for entry in plan.entries)
    return list(dict.fromkeys(filter(None, cited)))


def _data(plan: Plan, entry: Entry, patients: Mapping[str, Patient]) -> str:
    kind = "simulated data set" if plan.dataset["simulated"] else "data set"
    text = f"We tested {counted(len(entry.folds), 'patient')} of the {kind} {plan.dataset['name']}"
    if tested := [patients[name] for name in entry.folds if name in patients]:
        people, seizures = len({p.person for p in tested}), sum(len(p.seizures) for p in tested)
        fewest, most = (pick(len(p.channels) for p in tested) for pick in (min, max))
        text += f" ({people} people)" * (people < len(tested))
        channels = f"{fewest} to {most}" if fewest < most else most
        text += f", with {sum(p.hours for p in tested):.1f} h of EEG on {channels} channels"
        text += f" and {counted(seizures, 'marked seizure')}"
    if entry.excluded:
        text += f". We excluded {counted(len(entry.excluded), 'patient')} whom the protocol could not test"
    return f"{text}."


def _labels(p: Protocol) -> str:
    text = f"Windows of {p.window_s:g} s began every {p.step_s:g} s."
    if p.task == "detect" and not p.tree_labels:
        text += (
            f" Only seizures at least {p.lead_gap_min:g} min after another counted." * p.only_lead_seizures
        )
        return f"{text} They were ictal inside a seizure and non-ictal outside; those across an edge were dropped."
    after_min = max(p.interictal_gap_min, p.interictal_after_min, p.postictal_min)
    ending = f"that ended {p.horizon_min:g} min before" if p.horizon_min else "before"
    return (
        f"{text} They were preictal in the {p.preictal_min:g} min {ending} a lead seizure (the first, or one at least "
        f"{p.lead_gap_min:g} min after another), and interictal at least {p.interictal_gap_min:g} min before and "
        f"{after_min:g} min after any seizure."
        + f" The classes were {', '.join(p.classes)}." * (len(p.classes) > 2)
        + " Both were the non-ictal class." * (p.task == "detect")
        + " Only lead seizures were ictal." * (p.only_lead_seizures and p.task != "predict")
    )


def _training(sweep: StoredSweep, entries: list[Entry], rows: list[Row]) -> list[str]:
    plan = sweep.plan
    folds = [
        fold
        for entry in entries
        for seeded in plan.seeds_of(entry)
        for fold in sweep.folds.get(seeded.key, [])
    ]
    protocol, trials, seeds = entries[0].protocol, entries[0].trials, rows[0]["seeds"]
    named = [row["model"] + (f" ({row['own_settings']})" if row["own_settings"] else "") for row in rows]
    tuning = "No setting was searched."
    if trials > 1:
        kept = (
            f"Up to {most} of the best configurations were trained again on the whole training side, and their "
            "probabilities averaged."
            if (most := most_members(folds)) > 1
            else "One configuration was selected, and trained again on the whole training side."
        )
        tuning = (
            f"In each fold Optuna's {plan.sampler} sampler ran {trials} trials{', with pruning,' * plan.prune} "
            f"on validation data that was cut from the training side. {kept}"
            + f" The smoothing length{'' if protocol.alarm_budget_per_hour else ' and the threshold'} left the "
            "protocol's only where the training side clearly spoke for it." * (not protocol.leaks)
        )
    if looked := [f"{e.model}'s {e.chosen_on_test}" for e in entries if e.chosen_on_test]:
        tuning = f"For each patient, {' and '.join(looked)} took the value with the best test accuracy."
    rules, published = by_rules(folds), plan.training == "published"
    earlier, faults = 1 in rules, faults_of(2, rules.get(2, []))
    ahead = " and ".join(entry.model for entry in entries if entry.looks_ahead)
    return [
        _train_data(plan, entries[0], folds) if plan.train_data else "",
        SAME_PERSON if protocol.meets_same_person else SPLITS[protocol.split],
        f"A fold learned from at most {counted(protocol.train_seizures, 'seizure')}, the latest of its training side."
        if protocol.train_seizures
        else "",
        f"A fold learned from at most {counted(protocol.train_windows_per_class, 'window')} of each class, "
        "spread evenly over its training side."
        if protocol.train_windows_per_class
        else "",
        "Every fold was checked for shared time and signal before training." * (not protocol.leaks),
        f"The {'models were' if len(named) > 1 else 'model was'} {', '.join(named)}.",
        f"Preprocessing was causal, except that {ahead} scaled each recording as a whole."
        if ahead
        else "Preprocessing was causal.",
        "Each model was trained as its paper describes, and without Preictal's additions where none does."
        if published
        else "Classes were balanced in training" + (" only." if protocol.test_on != "balanced" else "."),
        "Each test kept one stretch of as many interictal windows as it had preictal ones."
        * (protocol.test_on == "balanced"),
        f"A network trained until its training loss converged, or else for {counted(plan.max_epochs, 'epoch')}."
        * (not earlier and not published),
        f"Some folds follow Preictal 0.2.0's rules, which kept the best epoch and the best of {trials} trials."
        if earlier
        else tuning,
        f"Some folds follow Preictal 0.3.0's rules, which {faults}." * bool(faults),
        f"The {'seeds were' if len(seeds) > 1 else 'seed was'} {', '.join(map(str, seeds))}.",
    ]


def _train_data(plan: Plan, entry: Entry, folds: list[FoldResult]) -> str:
    kind = "simulated data set" if plan.train_data["simulated"] else "data set"
    counts = sorted({len(fold.details["channels"]) for fold in folds})
    shared = " to ".join(map(str, dict.fromkeys(counts[:1] + counts[-1:])))
    return (
        f"Training data came from {counted(len(plan.learned_from[entry.key]), 'patient')} of the {kind} "
        f"{plan.train_data['name']}, at one rate and on channels that both sets have{f' ({shared})' * bool(counts)}."
    )


def _scores(p: Protocol, group: Group | GridPoint) -> str:
    over = (
        "over all of a patient's test windows"
        if p.pools_folds or group["external"]
        else "as the mean over a patient's folds"
    )
    text = f"The main metric is the area under the ROC curve (AUC) of labelled windows, taken {over}."
    if p.task == "detect" and not p.leaks:
        text += " Events were scored as SzCORE scores them."
    elif not p.leaks:
        lasted = (
            f"the learned preictal interval, or else {p.warning_min:g} min"
            if p.learned_warning
            else f"{p.warning_min:g} min"
        )
        text += (
            f" A smoothed probability above the threshold lit a warning for {lasted}, and a seizure counted as "
            f"predicted if that was lit throughout the {p.min_lead_s:g} s before its onset"
            + " (scaled by the learned interval)" * p.learned_warning
            + ". An alarm was false if no seizure began within the warning's length"
            + ", or if it started a warning too late" * p.late_is_false
            + "."
            + " A patient's rate of false alarms was the mean of their folds'." * p.mean_fold_rate
        )
    if p.alarm_budget_per_hour and not p.leaks:
        text += (
            f" The threshold aimed at {p.alarm_budget_per_hour:g} false alarms an hour. It was set from the training "
            "side's scores, and renewed from the test side's own past scores, without their labels."
        )
    text += " Metrics are means over patients, with 95 % intervals over people."
    if "values" in group:
        return f"{text} No point was chosen, or tested for skill."
    floors = "".join(f", a predictor that knew only {READS[blind['model']]}" for blind in group["blind"])
    floors += (
        f", and keeping {100 * MUST_REMAIN:.0f} % of the AUC above chance against control time matched on the time of "
        "day, earlier seizures and drift, as far as the recordings allowed,"
    )
    return (
        f"{text} Skill meant beating chance{floors} "
        f"in one-sided paired t-tests over at least {FEWEST_PEOPLE} people, "
        "at 5 % after Holm's correction over the models."
    )
