"""Commands that list a workspace's sweeps, and remove one."""

import sys
from datetime import datetime
from typing import Annotated

from typer import Abort, Argument, Option, confirm

from preictal.cli.options import JsonOption, WorkspaceOption
from preictal.cli.output import command, plain, say, show, show_json, show_table, wrap
from preictal.errors import InputError
from preictal.wording import size


def sweeps(as_json: JsonOption = False, workspace: WorkspaceOption = None) -> None:
    """List the workspace's sweeps, with their state, size and date."""
    from preictal.results.stored.listing import list_sweeps
    from preictal.results.stored.states import STATE_WORDS, failure_text
    from preictal.storage.workspace import Workspace
    from preictal.tracking.managing import cache_parts, folder_bytes

    place = Workspace.at(workspace)
    listed, cache_bytes = list_sweeps(place), sum(map(folder_bytes, cache_parts(place)))
    if as_json:
        show_json({"sweeps": listed, "cache_bytes": cache_bytes})
        return
    lines = [
        [
            one["name"],
            STATE_WORDS[one["state"]],
            f"{one['folds_done']}/{one['folds_expected']}",
            size(one["bytes"]),
            f"{datetime.fromtimestamp(one['began_s']):%Y-%m-%d %H:%M}" if one["began_s"] else "-",
        ]
        for one in listed
    ]
    if lines:
        show_table(["sweep", "state", "folds", "size", "begun"], lines, left=(0, 1))
    else:
        show(f"There is no sweep in {place.location}.")
    for one in (one for one in listed if one["failures"]):
        show(f"\nIn {one['name']}:")
        for failure in one["failures"]:
            wrap(failure_text(failure), "- ")
    if cache_bytes:
        where = ["--workspace", workspace] if workspace else []
        show(f"\nThe cache holds {size(cache_bytes)}. To empty it: {command('remove', '--cache', *where)}")


def remove(
    name: Annotated[str | None, Argument(help="As `preictal sweeps` lists it.")] = None,
    cache: Annotated[bool, Option("--cache", help="Empty the cache, which is made again as needed.")] = False,
    yes: Annotated[bool, Option("--yes", help="Do not ask.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Take a sweep out of the workspace and MLflow, or empty the cache."""
    from preictal.storage.workspace import Workspace
    from preictal.tracking.managing import cache_parts, empty_cache, remove_sweep

    if (name is None) != cache:
        raise InputError("Give either a sweep's name or --cache.")
    place = Workspace.at(workspace)
    if cache and not cache_parts(place):
        say(f"The cache {place.cache} is empty.")
        return
    what = f"the cache {place.cache}" if name is None else f"the sweep {name!r}, with its results and weights"

    def agreed() -> bool:
        try:
            return yes or confirm(plain(f"Remove {what}?"), err=True)
        except Abort:
            say("\nThere was no answer. Add --yes to remove it without being asked.")
            return False

    if not (empty_cache(place, agreed) if name is None else remove_sweep(place, name, agreed)):
        say("Nothing was removed.")
        sys.exit(1)
    say(f"Removed {what}.")
