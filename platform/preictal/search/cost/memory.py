"""How many trials this machine's memory holds at once."""

from collections.abc import Callable, Iterable

from preictal.search.plan.entries import model_class
from preictal.search.plan.planning import Work
from preictal.search.workers.machine import usable_memory_bytes
from preictal.storage.records import Entry, Record
from preictal.wording import counted, size

RAY_BYTES = 1_000_000_000  # its servers, and the process that writes to MLflow
USUAL_BYTES = 1_000_000_000  # of a worker: Python, Ray, PyTorch and the windows that it holds
USUAL_SAMPLES = 250_000  # in a window; up to this, a model that is no network stays within that
AMPLE_BYTES = 6_000_000_000  # with this much for each worker, no built-in model needs to be measured


def workers_that_fit(
    work: Work, entries: list[Entry], records: Iterable[Record], wanted: int, say: Callable[[str], None]
) -> int:
    free_bytes, peaks = usable_memory_bytes() - RAY_BYTES, dict.fromkeys((e.key for e in entries), 0)
    for record in records:  # of earlier runs
        if record.entry in peaks:
            peaks[record.entry] = max(peaks[record.entry], record.details.get("peak_memory_mb", 0) * 10**6)
    ample = wanted <= 1 or free_bytes / wanted >= AMPLE_BYTES
    needed = max(max(peaks[e.key], USUAL_BYTES if ample else _estimate(work, e)) for e in entries)
    fitting = max(1, free_bytes // needed)
    if fitting < wanted:
        say(
            f"A trial may take {size(needed)} and {size(max(0, free_bytes))} are free for trials, so the sweep "
            f"has {counted(fitting, 'worker')} and not {wanted}."
        )
    return min(wanted, fitting)


def _estimate(work: Work, entry: Entry) -> int:
    """A user's own model is not tried here, where its crash would be the driver's."""
    studies = [study for study in work.studies if study.entry == entry.key]
    if entry.plugin_source or entry.plugin_code or not studies:
        return USUAL_BYTES
    problem = max((study.problem for study in studies), key=lambda problem: len(problem.channels))
    if not model_class(entry).uses_gpu and len(problem.channels) * problem.samples <= USUAL_SAMPLES:
        return USUAL_BYTES
    from preictal.search.cost.footprint import footprint  # and with it PyTorch

    model = model_class(entry)(problem, entry.params)
    return max(USUAL_BYTES, footprint(model, entry, studies, work.dataset)[0])
