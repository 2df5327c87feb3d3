"""Tells brain signals from the other things that an amplifier records, by their names."""

import re

from preictal_datasets.eeg.labels import SCALP, on_scalp, series

_SURELY_SCALP = re.compile(r"FP[12]|[FCP]Z")
_SENSOR = re.compile(
    r".*(ECG|EKG|EMG|EOG|SPO2|SAO2|IMPEDAN|H2O|ANNOTATIONS).*|(ET|TC|PET|TCP|FI|P)[ _]?CO2.*|\$.*"
    r"|(RESP|PLET|PHOTIC|PULS|TRIG|DTRIG|EVENT|MARK|MKR|STATUS|STIM|AIRFLOW|THOR|ABD|SNOR|CHIN|ACC[ _]?[XYZE]"
    r"|GYRO|OXI|BEAT|NASAL|THERM|CANNULA|PRESS|POSITION|LIGHT|SOUND|BATTERY|COUNTER|EFFORT|CPAP|ALARM|WRIST|ANKLE|TIBIAL|DELTOID).*"
    r"|LOC|ROC|LUE|RAE|HR|PR|MK|VNS|IBI|BURSTS|SUPPR|OSAT|FLOW|CHEST|TEMP|STI ?\d*|DC ?\d*|EXG ?\d"
    r"|(AUX|BIP|MISC|GSR|EDA|PPG|SYNC|TTL|XYZ|ERGO?|LEG|SENSOR|UNUSED|EMPTY|SPARE)[ _]?\d*\+?"
    r"|(.*[ _(])?(IMP|K?OHMS?|QUALITY|CQ|BUTTON|EVENT|TRIGGER|MARKER|SENSOR|FLOW|CHEST|BELT|SAT)"
    r"([ _)].*)?"
)
# These are also the names of shafts, so they are sensors only where they come singly or in twos.
_SENSOR_OR_SHAFT = re.compile(
    r"(.*[ _]|[LR])?(TEMP|ARM|LEG|EYE)|POS|BODY|MIC|HR|BP|FLOW|BELT|CHEST|ACC|[LR]AT|RIP"
)
_SPARE_INPUTS = {"X", "NA", "BN", "IN", "EL"}
_ELECTRODE_LIKE = re.compile(r".*\d.*|EEG.*|[A-Z]{1,3}Z|[LR]?[ _]?SPH?[ _]?[LR]?")


def not_brain(names: tuple[str, ...]) -> list[str | None]:
    """For each of a file's canonical names, why it is no brain signal, or None."""
    electrodes = {part for name in names for part in name.split("-")}
    scalp, stems = on_scalp(electrodes), series(electrodes)
    surely_scalp = any(map(_SURELY_SCALP.fullmatch, scalp))
    shafts = {stem for stem, numbers in stems.items() if len(numbers) > 2}
    implanted = any(
        not (SCALP.fullmatch(f"{stem}1") or _SENSOR.fullmatch(f"{stem}1") or stem in _SPARE_INPUTS)
        for stem in shafts
    )
    named = any(_ELECTRODE_LIKE.fullmatch(part) and not _SENSOR.fullmatch(part) for part in electrodes)

    def against(part: str) -> str | None:
        stem = next(iter(series([part.rstrip("+")])), None)
        alone = stem and stem not in shafts and (stem == "CO" or (scalp and _SENSOR_OR_SHAFT.fullmatch(stem)))
        if alone or _SENSOR.fullmatch(part):
            return "named as another kind of signal"
        if scalp and stem == "E" and stems.get(stem, set()) <= {1, 2}:
            return "an eye electrode"
        if scalp and stem in _SPARE_INPUTS and not implanted:
            return "a spare input of the amplifier"
        return None

    def reason(name: str) -> str | None:
        first, *others = name.split("-")
        if not first:
            return "has no name"
        if cause := next(filter(None, map(against, (first, *others))), None):
            return cause
        if re.fullmatch(r"\d+|[A-Z]", name):
            return "a spare input of the amplifier" if surely_scalp or (named and name.isalpha()) else None
        stem = next(iter(series([first])), "")
        wordy = scalp and len(stem) > 5 and stem not in shafts and not implanted
        if wordy or (named and not any(map(_ELECTRODE_LIKE.fullmatch, (first, *others)))):
            return "not named like an electrode, as the others are"
        return None

    return [reason(name) for name in names]
