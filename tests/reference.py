"""The two reference pages, written from the commands and the result types. `make reference` saves them."""

import ast
import re
from pathlib import Path

import typer.main

import preictal
from preictal import typed
from preictal.cli.app import app
from preictal.evaluation.metrics import BLIND_METRICS, METRICS
from tests.places import ROOT

COMMANDS = """# Commands

`preictal COMMAND --help` prints the same. Every command exits with 0 when done, 1 when some work failed, 2 for bad
input and 130 when interrupted. With `--json`, standard output is one JSON document, which [Results](results.md)
describes. `make reference` writes this page. Several commands share these options, and all take the last:
"""
MOST_REPEATS = 3  # an option that more commands share is described once
RESULTS = """# Results

The [public functions](../python.md) return plain dicts, and the commands print the same with `--json`. These
`TypedDict`s list their keys. Those from `Audit` to `SweepResult` can be imported from `preictal`.
`make reference` writes this page.

Shares run from 0 to 1, and what is undefined is `None`. An `Interval` is `[low, high]` at 95 %, or `None` with
fewer than two people. A `Count` is a mean where there are several seeds.

## Scores

Each is `float | None`, and [Protocols](../protocols.md#scoring) defines it. `BlindScores` has the marked ones.
"""


def _option(option):
    if option.param_type_name == "argument":
        return [f"`{option.metavar or option.name.upper()}`", option.help or ""]
    value = "" if option.is_flag else f" {option.metavar or option.name.upper().rpartition('_')[2]}"
    default = f" [default: {option.default}]" * (option.default is not None and not option.is_flag)
    names = ", ".join(f"`{name}{value}`" for name in [*option.opts, *option.secondary_opts])
    meaning = re.sub(r"\[default: (.*)]", r"Default: \1.", (option.help or "") + default)
    return [names, "Required. " * option.required + meaning]


def commands():
    found = typer.main.get_command(app).commands
    options = {name: [_option(option) for option in command.params] for name, command in found.items()}
    everywhere = [option for listed in options.values() for option in listed]
    shared = [option for option in options["sweep"] if everywhere.count(option) > MOST_REPEATS]
    parts = [COMMANDS, _bullets(shared)]
    for name, command in found.items():
        said, listed = [command.help], options[name]
        if name in ("audit", "reproduce"):
            lacks = [
                o.opts[0] for o in found["sweep"].params if o.name not in {p.name for p in command.params}
            ]
            lacks = ", ".join(f"`{flag}`" for flag in lacks if flag.startswith("--"))
            said += [f"It takes [`sweep`](#sweep)'s options{f', except {lacks}' * bool(lacks)}."]
            listed = [option for option in listed if option not in options["sweep"]]
        elif common := [option[0].split()[0].strip("`,") for option in listed if option in shared[:-1]]:
            said += [f"Takes `{'`, `'.join(common)}`."]
        parts += [f"## {name}\n", " ".join(said) + "\n"]
        parts += filter(None, [_bullets([option for option in listed if option not in shared])])
    return "\n".join(parts)


def _bullets(pairs):
    return "".join(f"- {name}: {meaning}\n" for name, meaning in pairs)


def results():
    text = "".join(file.read_text() for file in sorted(Path(typed.__file__).parent.glob("*.py")))
    scores = [f"`{name}`" + " (blind)" * (name in BLIND_METRICS) for name in METRICS]
    parts = [RESULTS, ", ".join(scores) + ".\n"]
    kinds = [node for node in ast.parse(text).body if isinstance(node, ast.ClassDef)]
    for kind in sorted(kinds, key=lambda kind: (kind.name not in preictal.__all__, kind.name)):
        bases = [f"[`{b.id}`](#{b.id.lower().replace('blindscores', 'scores')})" for b in kind.bases]
        inherited = f"It has the keys of {', '.join(bases)}." * (kind.bases[0].id != "TypedDict")
        keys = [
            [
                f"`{key.target.id}`",
                f"`{ast.unparse(key.annotation)}`",
                text.splitlines()[key.lineno - 1].partition("  # ")[2],
            ]
            for key in kind.body
            if isinstance(key, ast.AnnAssign)
        ]
        summary = (ast.get_docstring(kind) or "").partition("\n\nExamples")[0]
        said = [summary, inherited, "Each key may be absent." * bool(kind.keywords)]
        parts += [f"## {kind.name}\n"]
        parts += [" ".join(filter(None, said)) + "\n"] * any(said)
        plain = {}
        for key, of_type, remark in keys:
            plain.setdefault(f"{of_type}; {remark}" if remark else of_type, []).append(key)
        parts += [_bullets((", ".join(names), of_type) for of_type, names in plain.items())] * bool(keys)
    return "\n".join(parts)


PAGES = {ROOT / "docs/reference/commands.md": commands, ROOT / "docs/reference/results.md": results}

if __name__ == "__main__":
    for page, written in PAGES.items():
        page.write_text(written())
