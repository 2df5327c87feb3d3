import json

import pytest

from preictal_datasets.errors import DataError
from preictal_datasets.tables.documents import read_document

TEXT = "name: Zoë  # ours\nrate: 1e-3\npatients: [007, no, 2024-01-01]\nbase: &b {a: 1}\nmore: {<<: *b, c: true}\n"
VALUE = {
    "name": "Zoë",
    "rate": 0.001,
    "patients": ["007", "no", "2024-01-01"],
    "base": {"a": 1},
    "more": {"a": 1, "c": True},
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text", [TEXT, TEXT.replace("\n", "\r\n"), TEXT.replace(": ", ":\xa0"), json.dumps(VALUE, indent="\t")]
)
def test_a_document_is_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    assert read_document(tmp_path / "s.yaml") == VALUE


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(50))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\nb: 2\na: 3", ":3: duplicate key 'a'.*line 1"),
        ("a:\n\tb: 1", ":2: a tab"),
        ("a: 1\nb: {low: 0,2}", ":2: .*decimal comma"),
        ('a: "C:\\data"', ":1: a backslash"),
        ('a: "C:\\new"', ":1: a backslash"),
        ("a: “x”", ":1: .*typographic"),
        ("a: !!python/object/apply:os.getcwd []", ":1: tags"),
        ("a: &a [*a]", ":1: .*itself"),
        ("a: 1\n---\nb: 2", ":2: .*single document"),
        ("a: Иван".encode("cp1251"), ":1: .*code page"),
        pytest.param("[" * 5000, ":1: .*32 levels", id="deep"),
        pytest.param(CHAIN, r":\d+: .*32 levels", id="deep by aliases"),
        pytest.param(LAUGHS, ":6: .*50,000 values", id="wide by aliases"),
        pytest.param("#" * 2**21, ": .*limit", id="large"),
    ],
)
def test_a_bad_document_is_refused_with_its_line(tmp_path, content, message):
    (tmp_path / "s.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(DataError, match=f"s.yaml{message}"):
        read_document(tmp_path / "s.yaml")
