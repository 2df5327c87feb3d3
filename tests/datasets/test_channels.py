import numpy as np
import pytest

from preictal_datasets.channels import DOUBLE_BANANA, canonical, common_channels, eeg_names, montage
from preictal_datasets.errors import DataError
from tests.datasets.standin import chbmit_labels, chbmit_timeline


@pytest.mark.parametrize(
    ("label", "name"),
    [
        *[("Fp1-F7", "FP1-F7"), ("EEG T3-REF", "T7"), ("EEG FP1-LE", "FP1"), ("EEG T4 - T6", "T8-P8")],
        *[("T8-P8-1", "T8-P8"), ("01", "O1"), ("Fc5.", "FC5"), ("Cz-Avg", "CZ"), ("POL LA1", "LA1")],
        ("LH-1", "LH-1"),
    ],
)
def test_labels_get_one_name(label, name):
    assert canonical(label) == name


def test_every_chbmit_layout_gives_the_true_double_banana(shared):
    layouts = {tuple(chbmit_labels(row)) for row in chbmit_timeline(shared)}
    rng, potentials = np.random.default_rng(0), {}

    def voltage(label):
        first, _, second = label.replace("01", "O1").partition("-")
        a, b = (potentials.setdefault(name, rng.normal(size=4)) for name in (first, second))
        return a - b

    assert len(layouts) == 12
    for labels in layouts:
        derived = montage(labels, DOUBLE_BANANA).apply(np.array([voltage(label) for label in labels]))
        np.testing.assert_allclose(derived, [voltage(pair) for pair in DOUBLE_BANANA], atol=1e-12)


def test_a_reversed_pair_changes_sign_without_overflow():
    assert montage(["P7-T7"], ["T7-P7"]).apply(np.array([[-32768, 2]], np.int16)).tolist() == [[32768, -2]]


def test_what_cannot_be_derived_is_named():
    with pytest.raises(DataError, match=r"derive FP1-F7, C3; .* FP1, F7, C3-P3"):
        montage(["FP1-REF", "F7-LE", "C3-P3"], ["FP1-F7", "C3", "P3-C3"])


def test_other_signals_are_not_taken_for_eeg():
    others = (
        "ECG,VNS,LOC-ROC,EKG1-CHIN,LUE-RAE,EKG1-EKG2,-,.,--0,SPO2,HR,PLET,MK,EKG EKG,1,2,A,EEG EKG1-REF,"
        "EEG LOC-REF,EEG 31-REF,EMG-REF,PHOTIC PH,DC1-DC,IBI,BURSTS,SUPPR,Status"
    )
    assert eeg_names(("EEG Fp1", "EEG SP1-REF", "LOC1", *others.split(","))) == ("FP1", "SP1", "LOC1")


def test_intracranial_contacts_keep_their_numbers():
    strip = tuple(f"T{contact}" for contact in range(1, 9))
    assert eeg_names(strip) == strip
    assert montage(strip, ["T3", "T7"]).rows == (2, 6)
    assert eeg_names(("01", "02", "03")) == ("01", "02", "03")


def test_common_channels_are_those_that_every_file_can_derive():
    assert common_channels([("T3", "T5", "C3"), ("T7-P7", "P7-T7", "C4-P4")]) == ("T7-P7",)
