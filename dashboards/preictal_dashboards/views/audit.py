"""How much of a score survives ever stricter splits."""

import streamlit as st

from preictal.reporting.tables import audit_table, state_banner
from preictal.results.analysis.audit import CHANCE, CONTROL, audit_reports
from preictal.typed import AuditStep
from preictal_dashboards import address, charts, data, text

KINDS = {"leaks": charts.ORANGE, "honest": charts.BLUE, "control": charts.GREY}
SHAPES = ["triangle-up", "square", "diamond", "cross"]  # of the blind baselines


def draw() -> None:
    text.title("Audit")
    snapshot = data.snapshot()
    audits = [sweep for sweep in reversed(snapshot.sweeps) if sweep.plan.audit]
    reports = snapshot.once(
        ("audits",),
        lambda: {
            (snapshot.name_of(sweep), report["model"]): (sweep, report)
            for sweep in audits
            for report in audit_reports(sweep, snapshot.store)
        },
    )
    if not reports:
        text.banner("No audit yet. One runs a model under ever stricter splits and a null control:")
        st.code("preictal audit --data DIR --models bandpower", language="bash")
        return
    options = {key: f"{report['model']} · {report['sweep']}" for key, (_, report) in reports.items()}
    place, why = st.columns([2, 1])[0], "it has no audit"
    sweep, report = reports[address.choose("Audit", options, place, ("sweep", "model"), why)]
    text.heading(
        f"{report['model']} on {report['dataset']}",
        f"From the sweep {report['sweep']}.",
        [("simulated data", "warn")] * report["simulated"],
    )
    if (state := snapshot.state_of(sweep))["state"] != "running":
        text.show(state_banner(state))
    text.banner(report["verdict"])
    _ladder(report["steps"])
    text.show(audit_table(report["steps"]))
    if excluded := [[s["split"], *pair] for s in report["steps"] for pair in s["excluded"].items()]:
        with st.expander("Patients that a step leaves out"):
            text.table(["Step", "Patient", "Reason"], excluded, words=(0, 1, 2))


def _ladder(steps: list[AuditStep]) -> None:
    means: list[charts.Spec] = []
    patients: list[charts.Spec] = []
    floors: list[charts.Spec] = []
    for step in steps:
        kind = "leaks" if step["leaks"] else "control" if step["split"] == CONTROL else "honest"
        about: charts.Spec = {"step": step["split"], "kind": kind}
        patients += [{**about, **patient} for patient in step["patients"] if patient["auc"] is not None]
        floors += [about | {"blind": one["model"], "auc": one["auc"]} for one in step["blind"]]
        if step["auc"] is not None:
            low, high = step["interval"] or (step["auc"], step["auc"])
            means.append(about | {"auc": step["auc"], "low": low, "high": high})
    broken = "width < 700 ? split(datum.label, '-') : datum.label"
    x = charts.category("step", [s["split"] for s in steps], labelAngle=0, labelFontSize=13, labelExpr=broken)
    y, colour = (
        charts.metric_axis("auc", "auc", padding=14, nice=False),
        charts.colour("kind", KINDS, legend=False),
    )
    words = {"align": "left", "dx": 14, "fontSize": 14, "fontWeight": 600, "color": charts.INK}
    charts.show(
        charts.layer(
            patients,
            "circle",
            {"opacity": 0.45, "size": 40, "xOffset": -22},
            x=x,
            y=y,
            color=colour,
            tooltip=charts.tips("patient", auc=".3f"),
        ),
        charts.layer(
            means, "rule", {"size": 3}, x=x, y=y | {"field": "low"}, y2={"field": "high"}, color=colour
        ),
        charts.layer(means, "circle", {"size": 220, "opacity": 1}, x=x, y=y, color=colour),
        charts.layer(means, "text", words, x=x, y=y, text={"field": "auc", "format": ".2f"}),
        charts.layer(
            floors,
            "point",
            {"color": charts.RED, "filled": True, "size": 70, "opacity": 1, "xOffset": -11},
            x=x,
            y=y,
            shape={"field": "blind", "type": "nominal", "scale": {"range": SHAPES}, "legend": charts.LEGEND},
            tooltip=charts.tips("blind", auc=".3f"),
        ),
        charts.reference("y", CHANCE),
        height=360,
    )
    text.note(
        "The mean AUC with its 95 % interval, and beside it each patient. The dashed line is chance, "
        "and red marks are the blind baselines, which read no EEG."
    )
