"""Which electrodes are depth or grid contacts, though they are named like places on the scalp."""

import re
from collections.abc import Sequence

# The rows of the 10-05 system, each with the numbers that no scalp electrode has. Readers give the scalp's
# T3 to T6 their new names, so a T3 that reaches a model is a contact.
_NOT_ON_THE_SCALP = re.compile(
    r"FP[3-9]|O[3-8]|(FT|TP)[1-6]|(C|FC|CP)([7-9]|10)|T[3-6]|[A-Z]+(1[1-9]|[2-9]\d)"
)


def contacts(channels: Sequence[str]) -> set[str]:
    """All of a shaft are contacts if one has a number that the scalp lacks, or they run 1, 2, 3 with no midline."""
    electrodes = {end.strip() for channel in channels for end in channel.upper().split("-")}
    shafts: dict[str, set[str]] = {}
    for electrode in electrodes:
        if match := re.fullmatch(r"([A-Z]+)\d+", electrode):
            shafts.setdefault(match[1], set()).add(electrode)
    midline = any(electrode.endswith("Z") for electrode in electrodes)
    return {
        electrode
        for stem, shaft in shafts.items()
        if any(map(_NOT_ON_THE_SCALP.fullmatch, shaft))
        or (not midline and shaft >= {f"{stem}{n}" for n in "123"})
        for electrode in shaft
    }
