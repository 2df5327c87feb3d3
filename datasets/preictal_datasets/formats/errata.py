"""Every correction that is made to a public data set's annotations. Each shows in the patient's notes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Erratum:
    corpus: str
    file: str
    written: str  # what the source says
    read_as: str | None  # None where the text stands, and the doubt is only reported
    reason: str

    @property
    def note(self) -> str:
        if self.read_as is None:
            return f"Erratum, {self.file}: {self.reason}."
        return f"Erratum, {self.file}: {self.written!r} is read as {self.read_as!r}; {self.reason}."


_NAME = "that is the file's name"

ERRATA = (
    Erratum(
        "chbmit",
        "chb07_19.edf",
        "",
        None,
        "RECORDS-WITH-SEIZURES lists chb07_18 for this file's seizure; that list is not used",
    ),
    Erratum(
        "chbmit",
        "chb24_21.edf",
        "",
        None,
        "the summary gives the onset as 2804 s, the .seizures file and the NEMAR copy as 2404 s; "
        "the copy at hand is followed",
    ),
    Erratum("siena", "PN00-3.edf", "19.29.29", "18.29.29", "the listed end is after the file's"),
    Erratum("siena", "PN01-1.edf", "PN01.edf", "PN01-1.edf", _NAME),
    Erratum(
        "siena",
        "PN05-3.edf",
        "06.01.23",
        None,
        "the list starts it at 06.01.23 and the header at 06.01.13; the header is followed",
    ),
    Erratum("siena", "PN06-1.edf", "PNO6-1.edf", "PN06-1.edf", _NAME),
    Erratum("siena", "PN06-2.edf", "PNO6-2.edf", "PN06-2.edf", _NAME),
    Erratum("siena", "PN06-4.edf", "PNO6-4.edf", "PN06-4.edf", _NAME),
    Erratum("siena", "PN10-7.8.9.edf", "1 6.49.25", "16.49.25", "the space is stray"),
    Erratum("siena", "PN10-2.edf", "11.41.04 opure 11.40.43", "11.41.04", "of two ends the later is safer"),
    Erratum("siena", "PN11-1.edf", "PN11-.edf", "PN11-1.edf", _NAME),
    Erratum("siena", "PN14-3.edf", "16.17.45", "19.17.45", "the header and the listed end both say so"),
    Erratum("siena-bids", "sub-14", "17540", "6740", "the onset was counted from a start that is 3 h early"),
)


def errata(corpus: str, case: str) -> list[Erratum]:
    return [
        entry for entry in ERRATA if entry.corpus == corpus and entry.file.lower().startswith(case.lower())
    ]
