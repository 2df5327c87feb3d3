"""Quantities as people read them."""

from collections.abc import Iterable, Mapping

LIMITS = ("channels", "chbmit_patients", "train_seizures", "train_windows_per_class")  # null sets none


class Aside(str):
    """A note that only describes. The others are warnings: they cast doubt on a result, or call for action."""


def warnings_among(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if not isinstance(note, Aside)]


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:.1f} days"


def size(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= scale:
            return f"{count / scale:.1f} {unit}"
    return f"{count / 1e3:.0f} kB"


def setting_text(name: str, value: object) -> str:
    if value is None and name in LIMITS:
        return "all"
    if isinstance(value, list | tuple):
        return "+".join(setting_text("", one) for one in value)
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def values_text(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={setting_text(name, value)}" for name, value in values.items())


def listed(items: Iterable[object], joint: str = "and") -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} {joint} {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
