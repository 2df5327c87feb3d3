"""Listing what MLflow holds while others change it.

MLflow's page tokens are offsets, so a run that is added or deleted between two pages repeats or hides another.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment, Run

PAGE = 1000


def all_experiments(client: "MlflowClient") -> list["Experiment"]:
    """With the deleted ones and oldest first, an order in which no edit moves another."""
    from mlflow.entities import ViewType

    found: dict[str, Experiment] = {}
    token = None
    while True:
        page = client.search_experiments(ViewType.ALL, PAGE, order_by=["creation_time ASC"], page_token=token)
        found |= {experiment.experiment_id: experiment for experiment in page}
        if not (token := page.token):
            return list(found.values())


def all_runs(
    client: "MlflowClient", experiments: list[str], condition: str = "", deleted_too: bool = False
) -> Iterator["Run"]:
    """Each once, oldest first. A page begins at the start time, which never changes, of the last run seen."""
    from mlflow.entities import ViewType

    view = ViewType.ALL if deleted_too else ViewType.ACTIVE_ONLY
    seen: set[str] = set()
    since_ms, size = 0, PAGE
    while experiments:
        query = " AND ".join(filter(None, [condition, f"attributes.start_time >= {since_ms}"]))
        page = client.search_runs(experiments, query, view, size, ["attributes.start_time ASC"])
        for run in page:
            if run.info.run_id not in seen:
                seen.add(run.info.run_id)
                yield run
        if not page.token:
            return
        if page and page[-1].info.start_time > since_ms:
            since_ms = page[-1].info.start_time
        else:  # more than a page of runs began in one millisecond
            size *= 2
