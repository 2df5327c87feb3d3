"""Time is right, or said to be unknown."""

import re
from datetime import datetime, timedelta, timezone

import pytest

from preictal_datasets.discover import open_dataset
from preictal_datasets.eeg import files
from preictal_datasets.io.moments import parse_moment
from tests.datasets.makers import noise
from tests.datasets.writing import notes_of, patch, timeline_of, write_edf, write_seizures


def write(path, start, seed=0, duration_s=60, **options):
    return write_edf(
        path, duration_s=duration_s, signals=noise(seed, 2, duration_s, 64), start=start, **options
    )


@pytest.mark.parametrize(
    "text",
    [
        *("2021-03-09T22:05", "9.3.2021 22:05:00", "09-MAR-2021 22.05.00", "Tue, 9 March 2021 22:05"),
        *(
            "March 9th, 2021 10:05 PM",
            "9. März 2021, 22:05",
            "9 de marzo de 2021 22:05",
            "2021年3月9日 22:05",
        ),
    ],
)
def test_a_date_is_the_same_however_it_is_written(text):
    assert parse_moment(text) == datetime(2021, 3, 9, 22, 5)
    assert parse_moment(f"{text} +01:00") == datetime(2021, 3, 9, 22, 5, tzinfo=timezone(timedelta(hours=1)))


@pytest.mark.parametrize(
    "text", ["9 jui 2021 22:05", "03/09/2021 22:05", "2021-03-09 13:05 PM", "2021-02-30 10:00"]
)
def test_a_date_with_two_readings_or_none_is_not_guessed(text):
    assert parse_moment(text) is None


@pytest.mark.parametrize(
    ("field", "whole", "date"),
    [
        (b"30.12.85", "30-DEC-1920", (1920, 12, 30)),
        (b"01.01.85", "02-mrz-1921", (1921, 3, 2)),
        (b"02.10.84", "02-Okt-2101", (2101, 10, 2)),
        (b"03.09.21", "09-MAR-2021", (2021, 3, 9)),
        (b"00.00.00", "09-MAR-2021", (2021, 3, 9)),
        (b"09MAR21 ", "X", (2021, 3, 9)),
    ],
)
def test_the_whole_date_mends_a_clipped_one(tmp_path, field, whole, date):
    path = write_edf(tmp_path / "a.edf")
    patch(path, 88, f"Startdate {whole} X X X".encode())
    patch(path, 168, field)
    assert files.read_header(str(path)).started_at == datetime(*date, 22)


def test_clipped_years_without_the_whole_date_leave_the_order_unknown(tmp_path):
    write(tmp_path / "p/a.edf", datetime(1985, 12, 30))
    write(tmp_path / "p/b.edf", datetime(1985, 1, 2), 1)
    (patient,) = open_dataset(tmp_path).patients
    assert (patient.order_known, "clipped" in notes_of(patient)) == (False, True)


@pytest.mark.parametrize("late_s", [0, 20])
def test_a_clock_put_back_moves_no_seizure_and_offsets_mend_it(tmp_path, late_s):
    night = datetime(2021, 10, 31, 2, 30)
    for seed, start in enumerate((night - timedelta(hours=4), night, night + timedelta(seconds=late_s))):
        write(tmp_path / f"p/{seed}.edf", start, seed)
    write_seizures(tmp_path, "p/1.edf,40,50", "p/2.edf,20,35")
    (patient,) = open_dataset(tmp_path).patients
    assert ([s.file for s in patient.seizures], patient.hours * 3600) == (["p/1.edf", "p/2.edf"], 180)
    assert not patient.order_known
    rows = ["file,start", "0,2021-10-30 22:30+02:00", "1,2021-10-31 02:30+02:00", "2,2021-10-31 02:30+01:00"]
    (tmp_path / "starts.csv").write_text("\n".join(rows))
    assert timeline_of(open_dataset(tmp_path).patients[0])[1] == [(14440, 14450), (18020, 18035)]
    for mixed in (rows[:-1], [*rows[:-1], "2,2021-10-31 03:30"]):
        (tmp_path / "starts.csv").write_text("\n".join(mixed))
        (patient,) = open_dataset(tmp_path).patients
        assert (patient.order_known, "has an offset from UTC" in notes_of(patient)) == (False, True)


def test_a_clip_of_a_longer_file_gives_it_its_seizure(tmp_path):
    uv, start = noise(0, 2, 60, 64), datetime(2021, 5, 1, 23, 59, 50)
    write_edf(tmp_path / "p/a.edf", duration_s=60, signals=uv, start=start)
    write_edf(tmp_path / "p/b.edf", signals=uv[:, 1300:2580], start=start + timedelta(seconds=20))
    write_seizures(tmp_path, "p/b.edf,5,9")
    assert timeline_of(open_dataset(tmp_path).patients[0]) == ([(0, 60, 0)], [(25, 29)])


def test_a_gap_over_the_night_on_which_clocks_change_is_noted(tmp_path):
    for case, day in (("p", 28), ("q", 21)):
        write(tmp_path / case / "a.edf", datetime(2021, 3, day, 1, 59))
        write(tmp_path / case / "b.edf", datetime(2021, 3, day, 3), 1)
    assert ["an hour off" in notes_of(patient) for patient in open_dataset(tmp_path).patients] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("headings", "rows", "outcome"),
    [
        ("start,end", ["q/a,23:59:50,00:00:10"], [[], [(20, 40)]]),
        ("onset_s,end_s", ["p/a,00:00:30,00:00:40", "q/a,23:59:50,23:59:55"], [[(20, 30)], [(20, 25)]]),
        ("start,end", ["p/a,00:00:30,00:00:40", "p/a,00:00:02,00:00:05"], [[(2, 5), (30, 40)], []]),
        ("onset_s,end_s", ["p/a,00:00:30,00:00:40"], [[(30, 40)], []]),
        ("Onset time,End time", ["q/a,11:59:50 PM,12:00:10 AM"], [[], [(20, 40)]]),
        ("start,end", ["q/a,9 Mar 2021 23:59:50,2021-03-10 00:00:10"], [[], [(20, 40)]]),
        ("start,end", ["p/a,00:00:30,00:00:40"], "30 s into p/a.edf .* 20 s if it is a time of day"),
        ("start,end", ["p/a,2021-03-08 00:00:30,2021-03-08 00:00:40"], "cannot be placed"),
        ("start,end", ["p/a,00:01:05,00:01:08", "p/a,00:00:02,00:00:05"], "only as a time of day"),
    ],
)
def test_times_of_day_in_a_table_are_placed_or_the_doubt_is_named(tmp_path, headings, rows, outcome):
    write(tmp_path / "p/a.edf", datetime(2021, 3, 9, 0, 0, 10))
    write(tmp_path / "q/a.edf", datetime(2021, 3, 9, 23, 59, 30))
    (tmp_path / "seizures.csv").write_text("\n".join([f"file,{headings}", *rows]))
    patients = open_dataset(tmp_path).patients
    if isinstance(outcome, str):
        assert re.search(outcome, patients[0].unusable)
    else:
        assert [(timeline_of(p)[1], p.unusable) for p in patients] == [(own, None) for own in outcome]


@pytest.mark.parametrize("marks", [(), [(1, 0, "x")]], ids=["EDF", "EDF+"])
@pytest.mark.parametrize(
    ("counted", "tail", "duration_s"),
    [(20, b"", 60), (20, b"\1" * 99, 60), (20, bytes(5000), 60), (60, b"a trailer, " * 99, 60)],
)
def test_records_past_a_stale_count_are_read_and_padding_is_not(tmp_path, marks, counted, tail, duration_s):
    path = write(tmp_path / "a.edf", datetime(2021, 3, 9), annotations=marks)
    path.write_bytes(path.read_bytes() + tail)
    patch(path, 236, b"%d" % counted)
    header = files.read_header(str(path))
    assert (header.pieces[0].duration_s, header.claimed_s, bool(header.notes)) == (
        duration_s,
        duration_s,
        True,
    )


def test_gaps_in_a_file_that_claims_to_have_none_are_kept(tmp_path):
    path = write_edf(tmp_path / "p/a.edf", onsets=[*range(10), *range(100, 110)])
    patch(path, 192, b"EDF+C")
    assert timeline_of(open_dataset(tmp_path).patients[0])[0] == [(0, 10, 0), (100, 10, 0)]


def test_a_day_past_twelve_settles_the_order():
    assert parse_moment("13/03/2021 10:00") == parse_moment("3/13/2021 10:00") == datetime(2021, 3, 13, 10)
