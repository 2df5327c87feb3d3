"""Seizures among free-text annotations and events."""

import re
from collections.abc import Iterable

from .assembly import Mark, some
from .header import Annotation

_KIND = "eeg|clinical|electrographic|subclinical|focal|generali[sz]ed|epileptic|absence|tonic|clonic"
_SEIZURE = rf"(?:(?:{_KIND}) )*(?:seizure|seiz|sz|ictal)"
_WHOLE = re.compile(rf"{_SEIZURE}(?: event)?")
_ONSET = re.compile(rf"{_SEIZURE} ?(?:onset|start|begin|on)s?|(?:onset|start)(?: of)? {_SEIZURE}")
_END = re.compile(rf"{_SEIZURE} ?(?:end|offset|stop|off)s?|(?:end|offset)(?: of)? {_SEIZURE}")
_MENTION = re.compile(r"seiz|\bsz\b|\bictal")


def seizure_marks(
    annotations: Iterable[Annotation], where: str, notes: list[str], problems: list[str]
) -> list[Mark]:
    """A seizure is one annotation with a duration, or an onset followed by an end."""
    marks, unread = [], []
    opened_s: float | None = None
    for annotation in sorted(annotations, key=lambda annotation: annotation.onset_s):
        # BrainVision puts a type before a slash. Numbers and punctuation go, but a question mark stays.
        text = re.sub(r"^(comment|stimulus|marker)/", "", annotation.text.casefold())
        text = " ".join(re.sub(r"[^a-z?]+", " ", text).split())
        at_s = annotation.onset_s
        if _END.fullmatch(text):
            if opened_s is not None:
                marks.append(Mark(opened_s, at_s, where))
            elif not marks:
                notes.append(
                    f"{where}: a seizure ends at {at_s:g} s with no onset; it is taken from the start."
                )
                marks.append(Mark(0.0, at_s, where))
            opened_s = None
        elif _WHOLE.fullmatch(text) or _ONSET.fullmatch(text):
            if annotation.duration_s > (1 if _ONSET.fullmatch(text) else 0.1):  # else a point marker
                marks.append(Mark(at_s, at_s + annotation.duration_s, where))
            elif opened_s is None:
                opened_s = None if marks and at_s <= marks[-1].end_s else at_s
            elif at_s - opened_s > 120:  # closer onsets are the electrical and clinical ones of one seizure
                break
        elif _MENTION.search(text):
            unread.append(repr(annotation.text))
    if opened_s is not None and not any(mark.onset_s <= opened_s <= mark.end_s for mark in marks):
        problems.append(
            f"{where}: the seizure marked at {opened_s:g} s has no end; give its onset and end in a table"
        )
    if unread:
        notes.append(f"{where}: not counted as seizures: {some(list(dict.fromkeys(unread)))}.")
    return marks
