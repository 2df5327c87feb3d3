"""Patients made of times alone, for tests that read no signal."""

import numpy as np
from hypothesis import strategies as st

from preictal.evaluation.alarm_search import AlarmSearch
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.calibration import Evidence
from preictal.evaluation.protocol import load_protocol
from preictal_datasets.timeline import Dataset, Patient, Recording, Seizure

HOUR = 3600


def patient(spans, seizures, name="p", person=None, clocks=None, **fields):
    clocks = clocks or [0] * len(spans)
    recordings = tuple(
        Recording(f"{name}/{i}.edf", start, end - start, 256.0, clock=clock)
        for i, ((start, end), clock) in enumerate(zip(spans, clocks, strict=True))
    )

    def seizure(onset, end):
        home = [r for r in recordings if r.start_s <= onset][-1]
        return Seizure(onset, end, home.name, home.clock)

    marked = tuple(seizure(*times) for times in seizures)
    return Patient(name, person or name, recordings, marked, ("C3", "C4"), **fields)


def regular(name="p", seizures=4, **fields):
    """Hour-long files without gaps, and a minute-long seizure every 5 hours from 4.5 h on."""
    onsets = [(4.5 + 5 * i) * HOUR for i in range(seizures)]
    spans = [(i * HOUR, (i + 1) * HOUR) for i in range(5 * seizures + 3)]
    return patient(spans, [(onset, onset + 60) for onset in onsets], name, **fields)


def dataset(*patients, **fields):
    return Dataset("made-up", "own", "/nowhere", patients, **fields)


def protocol(base="prospective", **fields):
    return load_protocol({"base": base, **fields})


@st.composite
def untidy_patients(draw, name="p", person=None):
    """Files of any length with gaps of any length, and seizures that may cluster."""
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    spans, seizures, now = [], [], 0.0
    for _ in range(rng.integers(10, 22)):
        length = float(rng.choice([600, 3600, 3600, 7211.5]))
        spans.append((now, now + length))
        for onset in np.sort(rng.choice(np.arange(1, length - 120, 133.3), rng.choice([0, 0, 1, 2]), False)):
            seizures.append((now + onset, now + onset + float(rng.uniform(6, 100))))
        now += length + float(rng.choice([0, 0, 3, 7.5, 900, 20_000]))
    clocks = np.cumsum(rng.random(len(spans)) < draw(st.sampled_from([0, 0, 0.3]))).tolist()
    return patient(spans, seizures, name, person, clocks)


def choose_rule(prediction_sets, rules):
    """The best of the candidates from which a sweep's study starts."""
    search = AlarmSearch(Evidence(prediction_sets), AlarmRule.of(rules), rules)
    return search.best(search.candidates())
