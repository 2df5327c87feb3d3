"""The sources that a sweep's report names."""

from collections.abc import Iterator, Sequence

from preictal.reporting.model_methods import is_users, was_searched
from preictal.results.published.comparability import nearest
from preictal.results.published.record import PAPERS
from preictal.results.stored.sweeps import StoredSweep
from preictal.storage.records import Entry
from preictal.typed import Row
from preictal_models.registry import BUILT_IN, find

CORPORA = {
    "chbmit": "Guttag 2010, CHB-MIT Scalp EEG Database 1.0.0, doi:10.13026/C2K01R.",
    "siena": "Detti 2020, Siena Scalp EEG Database 1.0.0, doi:10.13026/5d4a-j060.",
    "tusz": "The TUH EEG Seizure Corpus, Temple University.",
}
SZCORE = "Dan et al. 2025, Epilepsia 66(S3), doi:10.1111/epi.18113: SzCORE's event scores."
OPTUNA = "Akiba et al. 2019, KDD, doi:10.1145/3292500.3330701: Optuna."


def references(sweep: StoredSweep, rows: Sequence[Row]) -> list[str]:
    """Of its data, its models and protocols, the published metrics beside its rows, and the tools that it used."""
    plan = sweep.plan
    papers = [item["paper"] for row in rows for item in nearest(row["published"])]
    papers += [name for entry in plan.entries for name in _papers_of(entry)]
    baselines = {e.name.partition("/")[0] for e in plan.entries if not (is_users(e) or e.external)}
    cited = [
        CORPORA.get(plan.dataset["corpus"]),
        CORPORA.get(plan.train_data.get("corpus", "")),
        *(f"{PAPERS[name].citation}, doi:{PAPERS[name].doi}." for name in papers),
        *(_of_baseline(name) for name in BUILT_IN if name in baselines and name not in PAPERS),
        SZCORE * any(entry.protocol.task == "detect" and not entry.protocol.leaks for entry in plan.entries),
        OPTUNA * any(was_searched(fold) for folds in sweep.folds.values() for fold in folds),
    ]
    return list(dict.fromkeys(filter(None, cited)))


def _papers_of(entry: Entry) -> Iterator[str]:
    """Its model's, its recipe's and its preset's."""
    model = None if is_users(entry) or entry.external else entry.name.partition("/")[0]
    return (name for name in PAPERS if name in (model, entry.paper) or name.startswith(entry.protocol.base))


def _of_baseline(name: str) -> str | None:
    citation = find(name)[0].citation
    return f"{citation}: {name}." if any(map(str.isdigit, citation)) else None
