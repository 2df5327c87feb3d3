import numpy as np
import pytest

from preictal_datasets.discover import open_dataset, scan
from preictal_datasets.eeg.channels import DOUBLE_BANANA, canonical, common_channels, eeg_names, montage
from preictal_datasets.errors import DataError
from tests.datasets.standin import chbmit_labels, chbmit_timeline
from tests.datasets.writing import patch, signal_of, wave, write_edf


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
        score_cache = montage(labels, DOUBLE_BANANA).apply(np.array([voltage(label) for label in labels]))
        np.testing.assert_allclose(score_cache, [voltage(pair) for pair in DOUBLE_BANANA], atol=1e-12)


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


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "{}:G2",
            "{}-G2",
            "{}_Ref",
            "{} Ref",
            "{}/REF",
            "{}Ref",
            "{} (Ref)",
            "{} - REF1",
            "{}-A1A2",
            "{}-A1+A2",
        ),
        *(
            "{}-AV",
            "{}-Org",
            "EEG{}",
            "EEG-{}",
            "EEG.{}",
            "EEG - {}",
            "POL {}-Ref",
            "EEG {}–LE",
            "{}-EEG",
            "{}-Ref-0",
        ),
    ],
)
def test_a_prefix_or_a_reference_makes_no_pair_and_flips_no_sign(spelling):
    labels = tuple(spelling.format(name) for name in ("Fp1", "F7", "T3", "Cz"))
    assert eeg_names(labels) == ("FP1", "F7", "T7", "CZ")
    assert montage(labels, ["FP1-F7", "T7"]).apply(np.array([[7], [2], [3], [0]])).tolist() == [[5], [3]]


@pytest.mark.parametrize(
    "names",
    [
        "T1 T2 T3 T4 T5 T6 T7 T8 P7 P8 FZ CZ",
        "T1 T2 T3 T4 T5 T6 FZ CZ",
        "LCO1 LCO2 LCO3 FP1 FP2 FP3 T1 T2 T3 T4",
        "LA1 LA2 LA3 T3 T4 T5",
        "L_TEMP_1 L_TEMP_2 L_TEMP_3 LAT1 LAT2 LAT3 CZ",
        "CO1 CO2 CO3 HR1 HR2 HR3 E1 E2 E3 X1 X2 X3 TEMP1 TEMP2 TEMP3 B'1 B'2",
        "G1-G2 G2-G3 G3-G4 G4-G5",
    ],
)
def test_contacts_are_kept_under_their_own_names(names):
    assert eeg_names(tuple(names.split())) == tuple(names.split())


def test_a_scalp_cap_with_t1_and_t2_still_gets_the_new_names():
    assert eeg_names(("F7", "T1", "T2", "T3", "T4")) == ("F7", "T1", "T2", "T7", "T8")


def test_sensors_are_dropped_whatever_they_are_called():
    sensors = (
        "Patient Event,Oximetry,C3 Imp,1 Impedance,CQ_C3,MKR1+,PULS+,POL $A1,POL DC03,E1-M2,E2,X1,Position,Leg L,"
        "Nasendruck,Schnarchen,Beinbewegung1,AUX 1,BIP2,etCO2,CO2,Temp1,Accel X,Пульс,血氧,LAT,RAT1,O2 Sat,Ref"
    )
    assert eeg_names(("C3-M2", "F4-M1", "Nz", *sensors.split(","))) == ("C3-M2", "F4-M1", "NZ")
    assert eeg_names(("BTEleft SD", "CROSStop SD", "ECG")) == ("BTELEFT SD", "CROSSTOP SD")


@pytest.mark.parametrize(
    ("unit", "per_unit"),
    [
        (b"?V", 1),
        (b"\xa6\xccV", 1),
        (b"\xec\xea\xc2", 1),
        (b"\xc3\x82\xc2\xb5V", 1),
        (b"\x83V", 1),
        (b"millivol", 1e3),
    ],
)
def test_a_garbled_unit_keeps_its_channel_and_its_scale(tmp_path, unit, per_unit):
    patch(write_edf(tmp_path / "p/a.edf"), 256 + 2 * 96, unit.ljust(8))
    np.testing.assert_allclose(signal_of(open_dataset(tmp_path))[0] / per_unit, wave(0, 64, 20), atol=0.02)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_dropped_signal_is_listed_and_a_user_can_overrule_it(tmp_path, encoding):
    for case in "pq":
        patch(
            write_edf(tmp_path / case / "a.edf", ("C3", "EEG T3-Ref", "Cz", "Links")), 256 + 4 * 96, b"a.u."
        )
    dropped = scan(tmp_path).read_reports["p"].dropped_channels
    assert [(d.channel, d.reason[:18]) for d in dropped] == [
        ("Links", "not named like an "),
        ("C3", "its unit is 'a.u.'"),
    ]
    with pytest.raises(DataError, match="cannot find or derive C3"):
        signal_of(open_dataset(tmp_path), channels=("C3",))
    (tmp_path / "channels.csv").write_text(
        "Channel;Use;Patient\nc3;YES;\nlinks;yes;P\nt3;no;\nT7;yes;q\n", encoding
    )
    dataset = open_dataset(tmp_path)
    assert [patient.channels for patient in dataset.patients] == [("CZ", "LINKS", "C3"), ("T7", "CZ", "C3")]
    np.testing.assert_allclose(signal_of(dataset), [wave(row, 64, 20) for row in (2, 3, 0)], atol=0.02)


def test_what_is_named_unlike_its_neighbours_is_dropped():
    assert eeg_names(("EEG", "EEG(sec)", "NEW AIR", "H.R.")) == ("EEG", "EEG(SEC)")
    assert eeg_names(("POL LA1", "POL LA2", "POL E")) == ("LA1", "LA2")
