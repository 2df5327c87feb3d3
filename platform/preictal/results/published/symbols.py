"""The letters that the papers give their parameters."""

from preictal.storage.records import Entry

SYMBOLS = {
    "reduction_ratio": "r",
    "attention_dim": "d",
    "plv_threshold": "τ",
    "temperature": "τ",
    "contrastive_weight": "α",
    "task_weights": "α",
}


def symbol(entry: Entry, name: str) -> str | None:
    """The letter that the papers give a parameter. Only STGAT's paper calls its L2 weight α."""
    return "α" if (entry.name.partition("/")[0], name) == ("stgat", "l2_weight") else SYMBOLS.get(name)


def with_symbol(entry: Entry, name: str) -> str:
    return f"{name} ({letter})" if (letter := symbol(entry, name)) else name
