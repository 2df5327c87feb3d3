"""One result, patient by patient."""

import streamlit as st

from preictal.evaluation.metrics import METRICS, leading_metrics, metric_text, p_text, share_text
from preictal.reporting.markup import Cell, Line, comparable
from preictal.results.analysis.timeline import patient_timeline
from preictal.results.leaderboard.floor import best_blind
from preictal.results.leaderboard.tables import all_differences, rules_notes
from preictal.results.leaderboard.verdict import floor_words, skill_sentence
from preictal.results.published.comparability import nearest, source_of
from preictal.results.stored.states import failure_text
from preictal.results.stored.sweeps import timelines
from preictal.typed import Blind, PaperMetric, Row
from preictal_dashboards import address, charts, data, text
from preictal_datasets.read_report import some
from preictal_datasets.timeline import TRAIN_DATA

SIDES = {"training": charts.BLUE, "validation": "#9cc4f5", "test": charts.PURPLE}


def draw() -> None:
    text.title("Patients")
    snapshot = data.snapshot()
    if not (result := data.choose_result(snapshot, st.columns([2, 1])[0], finished=False)):
        data.nothing_yet("No results yet.")
        return
    row = result.row
    beside = {patient["patient"]: nearest(patient["published"]) for patient in row["patients"]}
    averaged = len(row["seeds"]) > 1 and bool(row["patients"])
    seeds = f"The table has means over seeds {', '.join(map(str, row['seeds']))}." * averaged
    data.heading(snapshot, result, f"{result.entry.title} on {row['dataset']}", seeds)
    if row["patients"]:
        blind = snapshot.blind(result)
        score = f"AUC is {METRICS['auc'].text(row['auc'])}, and the floor is {floor_words(blind)}."
        text.banner(
            f"{score} {skill_sentence(row['skill'], blind)}", "good" if row["skill"]["shown"] else "plain"
        )
        _table(row, beside, best_blind(blind))
    failures = [
        f
        for f in snapshot.state_of(result.sweep)["failures"]
        if f["model"] == row["model"] and row["failures"]
    ]
    text.bullets([*row["notes"], *map(failure_text, failures), *rules_notes(row)])
    if any(beside.values()):
        _against_paper(beside)
    elif row["published"]:
        text.note("Published metrics per patient show only on the real CHB-MIT, where a paper gives them.")
    if row["excluded"]:
        text.heading("Excluded")
        text.table(["Patient", "Reason"], row["excluded"].items(), words=(0, 1))
    _timeline(snapshot, result)


def _table(row: Row, beside: dict[str, list[PaperMetric]], blind: Blind | None) -> None:
    wanted = {
        *leading_metrics(row["task"], row["leaks"]),
        *["false_alarms_per_hour"] * bool(rules_notes(row)),
        *(i["metric"] for published in beside.values() for i in published),
    }
    names, chance = [name for name in METRICS if name in wanted], row["patients_chance_tested"]
    lines, floors = [], {p["patient"]: p["auc"] for p in blind["patients"]} if blind else {}
    for patient in row["patients"]:
        items = beside[patient["patient"]]
        theirs = {item["metric"]: f"published {item['printed']}" for item in items}
        line: Line = [
            Cell(patient["patient"], badges=[comparable(items)] if items else []),
            share_text(patient["folds_done"], patient["folds_expected"]),
            share_text(patient["predicted"], patient["seizures"]),
            *(Cell(metric_text(patient, name), theirs.get(name, "")) for name in names),
        ]
        if blind:
            line.insert(4, METRICS["auc"].text(floors.get(patient["patient"])))
        if chance:
            above = Cell(badges=[("yes", "good") if patient["above_chance"] else ("no", "plain")])
            snyder = Cell(p_text(patient["p_value"]), theirs.get("p_value", ""))
            line += [snyder, p_text(patient["surrogate_p_value"]), above]
        lines.append(line)
    tests = ["Snyder p", "Surrogate p", "Above chance"] if chance else []
    titles = [METRICS[name].title for name in names]
    titles[1:1] = [f"AUC of {blind['model']}"] if blind else []
    text.table(["Patient", "Folds", "Seizures caught", *titles, *tests], lines)
    if chance:
        powerless = (
            f" With so few seizures for their time in warning, {row['patients_powerless']} of these {chance} tests "
            "could not have passed even had every seizure been predicted."
        )
        text.note(
            "The p-values are uncorrected. Above chance needs both under 0.05 after Holm's correction."
            + powerless * bool(row["patients_powerless"])
        )


def _against_paper(beside: dict[str, list[PaperMetric]]) -> None:
    items = [item for published in beside.values() for item in published]
    text.heading("Ours against published", source_of(items))
    names = {item["metric"]: METRICS[item["metric"]].title for item in items if item["metric"] in METRICS}
    metric = address.choose("Published metric", names, st.columns(3)[0])
    pairs = [
        {"patient": patient, "ours": item["ours"], "value": item["value"]}
        for patient, published in beside.items()
        for item in published
        if item["metric"] == metric
    ]
    points = [
        {"patient": pair["patient"], "source": name, "value": pair[key]}
        for pair in pairs
        for name, key in (("published", "value"), ("ours", "ours"))
    ]
    x, y = (
        charts.category("patient", [p["patient"] for p in pairs], labelAngle=0),
        charts.metric_axis("value", metric, padding=10),
    )
    colour = charts.colour("source", {"ours": charts.BLUE, "published": charts.ORANGE})
    tip = charts.tips("patient", "source", value=".3f")
    charts.show(
        charts.layer(pairs, "rule", {"color": charts.GREY}, x=x, y=y, y2={"field": "ours"}),
        charts.layer(points, "circle", {"size": 100, "opacity": 0.9}, x=x, y=y, color=colour, tooltip=tip),
    )
    whose: dict[str, list[str]] = {}
    for patient, published in beside.items():
        for difference in all_differences(published):
            whose.setdefault(difference, []).append(patient)
    everyone = sum(map(bool, beside.values()))
    text.bullets(d + f" ({some(patients, 6)})" * (len(patients) < everyone) for d, patients in whose.items())


def _timeline(snapshot: data.Snapshot, result: data.Result) -> None:
    patients = snapshot.once(
        ("timelines", result.sweep.plan.id), lambda: timelines(snapshot.store, result.sweep)
    )
    names = [name for name in (*result.entry.folds, *result.entry.excluded) if name in patients]
    if not names:
        return
    seed = f" of seed {result.seed}" * (len(result.seeds) > 1)
    text.heading("Timeline", f"What was recorded, how it is labelled, and what each finished fold{seed} saw.")
    options = {name: name + " (excluded)" * (name in result.entry.excluded) for name in names}
    name = address.choose("Patient", options, st.columns(3)[0], why="this result has no such patient")
    drawn = patient_timeline(
        snapshot.store,
        patients[name],
        result.entry,
        result.seed,
        result.folds(name),
        address.number("at_s"),
    )
    data.link_to_eeg([*drawn["slices"], *drawn["seizures"]])
    bars, kinds = drawn["bars"], {bar["kind"] for bar in drawn["bars"]}
    colours = {"recorded": charts.GREY} | charts.CLASSES | SIDES
    x = charts.number("start_h", drawn["axis"], {"grid": False, "tickCount": 12}, nice=False, zero=True)
    y = charts.category("lane", [bar["lane"] for bar in bars])
    colour = charts.colour("kind", {kind: shade for kind, shade in colours.items() if kind in kinds})
    dash = {"condition": {"test": "datum.lead", "value": [1, 0]}, "value": [3, 3]}
    charts.show(
        charts.layer(
            bars,
            "bar",
            {"height": 17, "cornerRadius": 0},
            x=x,
            x2={"field": "end_h"},
            y=y,
            color=colour,
            tooltip=charts.tips("kind", start_h=".2f", end_h=".2f"),
        ),
        charts.moment(drawn["moment"], x),
        charts.layer(
            drawn["slices"],
            "bar",
            {"height": 17, "opacity": 0.01},
            x=x,
            x2={"field": "end_h"},
            y=y,
            href=charts.HREF,
            tooltip=charts.tips(start_h=".2f"),
        ),
        charts.layer(
            drawn["seizures"],
            "rule",
            {"color": charts.RED, "size": 1.5},
            x=x | {"field": "hour"},
            strokeDash=dash,
            href=charts.HREF,
            tooltip=charts.tips("seizure", "file", hour=".2f"),
        ),
        height=charts.lanes_height(len(y["scale"]["domain"]) + 1, 26),
    )
    others = [other.removeprefix(TRAIN_DATA) for other in drawn["trained_on"]]
    of_data = f" of the data set {result.row['train_data']}" * bool(result.row["train_data"])
    remarks = {
        f"Red lines are {'sham ' * result.entry.control}onsets; dashed ones are not lead seizures.": True,
        "Click an onset, or the recorded bar, to see the EEG there.": drawn["slices"],
        charts.MOMENT: drawn["moment"],
        "Validation time is cut from training time for the search, and rejoins it for the final fit.": "validation"
        in kinds,
        "Shuffled windows interleave training and test more finely than can be drawn.": result.entry.protocol.leaks,
        f"Trained on {some(others, 6)}{of_data}.": others,
        "The time between some files is unknown; they are drawn end to end.": drawn["clocks"] > 1,
    }
    text.note(" ".join(remark for remark, holds in remarks.items() if holds))
    text.bullets(patients[name].notes)
