"""One self-contained page for a sweep. It has no script, and loads nothing."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from pathlib import Path

from preictal.errors import InputError
from preictal.evaluation.metrics import ABSENT, METRICS, metric_text, share_text
from preictal.reporting import markup
from preictal.reporting.grid_plots import grid_plots
from preictal.reporting.methods import UNKNOWN, grid_methods, methods
from preictal.reporting.plots import Plot, group_plots, ladder_plot
from preictal.reporting.references import references
from preictal.reporting.tables import (
    audit_table,
    grid_heading,
    grid_table,
    leaderboard_table,
    search_tables,
    state_banner,
    verdict_tone,
)
from preictal.results.analysis.audit import audit_reports
from preictal.results.leaderboard.board import board_of, row_entries
from preictal.results.leaderboard.floor import best_blind, floor_apart
from preictal.results.leaderboard.grids import grid_points
from preictal.results.leaderboard.tables import all_differences, beside, group_marks, group_title, grouped
from preictal.results.published.comparability import of_ours
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import StoredSweep, read_sweeps, timelines
from preictal.storage.artifacts import write_whole
from preictal.storage.workspace import Workspace
from preictal.tracking.store import Store
from preictal.typed import Blind, Group, PatientResult, Row
from preictal_datasets.timeline import Patient

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
DISCLAIMER = "Made by Preictal, a research tool. Nobody's care or safety may depend on it."
SIMULATED = "The data is simulated, so these metrics say nothing about real EEG."
KINDS = {"svg": "image/svg+xml", "pdf": "application/pdf"}


def write_report(file: Path, workspace: Workspace, name: str | None, plots_folder: Path | None) -> str:
    """Returns the sweep's name. With no `name` it is the latest, where possible one that trained and is no audit."""
    check_report_name(file)
    store = store_of(workspace, name)
    if not (sweeps := read_sweeps(store, name)):
        raise InputError(f"There is no sweep in {workspace.location} to report on. Try `preictal demo`.")
    trained = [s for s in sweeps if not s.plan.audit and not all(e.external for e in s.plan.entries)]
    page = _Page(store, sweep := (trained or sweeps)[-1])
    html = page.html(read_sweeps(store) if name else sweeps)
    write_whole(file, html.encode(errors="replace"))
    for plot_name, content in page.files.items() if plots_folder else ():
        write_whole(Path(plots_folder or "", plot_name), content)
    return sweep.plan.name


def check_report_name(file: Path) -> None:
    if file.suffix.lower() not in (".html", ".htm") or file.is_dir():
        raise InputError(f"A report is one HTML file, so its name must end in .html, unlike {file}.")


def document(title: str, parts: Iterable[str]) -> str:
    style = markup.STYLE + Path(__file__).with_name("report.css").read_text()
    body = "\n".join(parts)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}: Preictal report</title><style>{style}</style></head>\n"
        f"<body>\n{body}\n</body></html>\n"
    )


def figure(plot: Plot, files: dict[str, bytes]) -> str:
    """`files` holds those of the page's plots so far, and gains this one's."""
    number, links = len(files) // len(KINDS) + 1, []
    for extension, content in plot.files.items():
        files[name := f"figure-{number}-{plot.name}.{extension}"] = content
        address = markup.data_uri(content, KINDS[extension])
        links.append(f'<a download="{name}" href="{address}">Save as {extension.upper()}</a>')
    caption = f"<figcaption>Figure {number}. {escape(plot.caption)} {' '.join(links)}</figcaption>"
    return f"<figure>{markup.picture(plot.files['svg'], KINDS['svg'], plot.caption)}{caption}</figure>"


class _Page:
    def __init__(self, store: Store, sweep: StoredSweep) -> None:
        self.store, self.sweep, self.plan = store, sweep, sweep.plan
        self.patients = timelines(store, sweep)
        self.files: dict[str, bytes] = {}  # of the plots so far

    def html(self, every: list[StoredSweep]) -> str:
        return document(self.plan.name, self._parts(every))

    def _parts(self, every: list[StoredSweep]) -> Iterator[str]:
        board, entries = board_of([self.sweep], self.store), row_entries(self.plan)
        yield markup.title(f"Sweep {self.plan.name}")
        yield markup.note(DISCLAIMER)
        if self.plan.dataset["simulated"]:
            yield markup.banner(SIMULATED, "warn")
        yield from map(state_banner, board["sweeps"])
        yield from (markup.banner(damaged, "warn") for damaged in board["damaged"])
        for group, rows in grouped(board):
            group_entries = [entries[index] for index in group["rows"]]
            yield markup.heading(group_title(group), badges=[(mark, "warn") for mark in group_marks(group)])
            yield markup.banner(group["verdict"], verdict_tone(rows))
            if any(row["folds_done"] for row in rows):
                yield leaderboard_table(group, rows, links=False)
                yield from map(self._figure, group_plots(group, rows))
            yield from _patients(group, rows, self.patients)
            yield from _differences(rows)
            for entry, row in zip(group_entries, rows, strict=True):
                yield search_tables(entry, row["search"], len(row["seeds"])) if row["search"] else ""
            yield _methods(methods(self.sweep, group_entries, rows, self.patients))
        for grid, points in zip(board["grids"], grid_points(self.plan), strict=True):
            yield grid_heading(grid) + grid_table(grid)
            yield from map(self._figure, grid_plots(grid))
            yield _methods(grid_methods(self.sweep, points, grid, self.patients))
        yield markup.note(UNKNOWN)
        yield from self._audits(every)
        yield markup.heading(
            "To make it again", "Run these where the data is. Add --workspace to start afresh."
        )
        results = [*board["rows"], *(point for grid in board["grids"] for point in grid["points"])]
        commands = "\n".join(dict.fromkeys(row["command"] for row in results))
        yield f"<pre>{escape(commands)}</pre>"
        if cited := references(self.sweep, board["rows"]):
            yield markup.heading("References") + markup.bullets(cited)

    def _audits(self, every: list[StoredSweep]) -> Iterator[str]:
        """Those of this sweep's models, on the same data and task."""
        known = self.plan.fingerprints.items()
        for audit in (s for s in every if s.plan.audit and s.plan.fingerprints.items() & known):
            audited = audit.plan.entries[0].protocol
            models = {entry.model for entry in self.plan.entries if entry.protocol.task == audited.task}
            alike = {e.protocol.name for e in audit.plan.entries} & {
                e.protocol.name for e in self.plan.entries
            }
            apart = " None of its steps has this sweep's protocol." * (not alike)
            for ladder in audit_reports(audit, self.store):
                if ladder["model"] in models:
                    yield markup.heading(
                        f"Audit of {ladder['model']}", f"From the sweep {ladder['sweep']}.{apart}"
                    )
                    yield markup.banner(ladder["verdict"]) + audit_table(ladder["steps"])
                    if any(step["auc"] is not None for step in ladder["steps"]):
                        yield self._figure(ladder_plot(ladder))

    def _figure(self, plot: Plot) -> str:
        return figure(plot, self.files)


def _methods(paragraphs: list[str]) -> str:
    return markup.heading("Methods") + "".join(f"<p>{escape(words)}</p>" for words in paragraphs)


def _patients(group: Group, rows: list[Row], patients: Mapping[str, Patient]) -> Iterator[str]:
    best = best_blind(group["blind"])
    floors, rows_done = _floors(best), [row for row in rows if row["folds_done"]]
    by_row = [{p["patient"]: p for p in row["patients"]} for row in rows_done]
    lines = []
    for name in dict.fromkeys(name for by_name in by_row for name in by_name):
        known = patients.get(name)
        line: markup.Line = [name, *([f"{known.hours:.1f}", str(len(known.seizures))] if known else ["", ""])]
        for row, by_name in zip(rows_done, by_row, strict=True):
            own_floor = _floors(floor_apart(row, group)).get(name)
            line.append(_patient_cell(by_name[name], own_floor) if name in by_name else ABSENT)
        lines.append(line + [floors.get(name, "")] * bool(best))
    yield markup.heading(
        "Patients", "Each model's AUC, and the tested seizures that it caught." * bool(lines)
    )
    if lines:
        floor = [f"{best['model']} (floor)"] if best else []
        yield markup.table(
            ["Patient", "Hours", "Seizures", *(row["label"] for row in rows_done), *floor], lines
        )
    excluded = {name: reason for row in rows for name, reason in row["excluded"].items()}
    yield (
        markup.table(["Excluded", "Reason"], excluded.items(), (0, 1))
        if excluded
        else markup.note("Nobody was excluded.")
    )


def _floors(blind: Blind | None) -> dict[str, str]:
    return {p["patient"]: METRICS["auc"].text(p["auc"]) for p in blind["patients"]} if blind else {}


def _patient_cell(one: PatientResult, own_floor: str | None) -> markup.Cell:
    remarks = {
        f"{share_text(one['predicted'], one['seizures'])} caught": one["seizures"],
        f"{one['folds_done']}/{one['folds_expected']} folds": one["folds_done"] < one["folds_expected"],
        f"floor {own_floor}": own_floor not in (None, ABSENT),
    }
    return markup.Cell(metric_text(one, "auc"), ", ".join(words for words, holds in remarks.items() if holds))


def _differences(rows: list[Row]) -> Iterator[str]:
    ours = [f"{row['label']}, {one}." for row in rows for one in of_ours(beside(row))]
    rest = [f"{row['label']}, {one}." for row in rows for one in all_differences(beside(row))]
    if rest:
        yield markup.heading("How this differs from the published experiments")
        yield markup.bullets(ours)
        yield markup.note("These are unavoidable:") * (len(rest) > len(ours))
        yield markup.bullets(line for line in rest if line not in ours)
