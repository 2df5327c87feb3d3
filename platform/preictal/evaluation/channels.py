"""Which channels each patient gives to a model."""

from collections.abc import Sequence
from dataclasses import replace

from preictal.errors import unknown
from preictal_datasets.eeg.channels import ambiguous_channels, common_channels, missing_channels
from preictal_datasets.timeline import Patient


def narrowed(patients: Sequence[Patient], wanted: tuple[str, ...] | None) -> list[Patient]:
    """Each with just these channels, or unusable for lack of one. A name that nobody has is refused."""
    known = [patient.offered_channels for patient in patients if patient.channels]
    if wanted is None or not known:
        return list(patients)
    for name in wanted:
        if all(missing_channels(offered, [name]) for offered in known):
            raise unknown("channel", name, dict.fromkeys(c for offered in known for c in offered))
    return [_narrowed(patient, wanted) for patient in patients]


def shared_channels(training: Sequence[Patient], tested: Patient) -> tuple[str, ...]:
    """The montage of either data set, whichever gives more channels that everyone has or can derive."""
    layouts = [patient.offered_channels for patient in (*training, tested)]
    return max((common_channels(layouts, one.channels) for one in (training[0], tested)), key=len)


def _narrowed(patient: Patient, wanted: tuple[str, ...]) -> Patient:
    if patient.unusable or not patient.channels:  # sidecars alone may name none
        return patient
    if lacking := missing_channels(patient.offered_channels, wanted):
        return replace(patient, unusable=f"not all of its files have or can derive {', '.join(lacking)}")
    if doubtful := ambiguous_channels(patient.offered_channels, wanted):
        return replace(
            patient,
            unusable=f"T3 to T6 are not old names in its files, so {doubtful[0]} could mean either of two "
            "contacts; name a contact as in `IEEG T3`",
        )
    return replace(patient, channels=wanted, spare_channels=())
