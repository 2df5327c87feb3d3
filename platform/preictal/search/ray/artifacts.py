"""The driver's depot, reached through an actor on its node, so that workers need not share its disk."""

from pathlib import Path
from typing import Any

from preictal.privacy import return_home
from preictal.storage.artifacts import ArtifactStore, FolderStore


class _DriverStore:
    def __init__(self, actor: Any) -> None:
        self.actor = actor

    def _call(self, method: str, *arguments: Any) -> Any:
        import ray

        return ray.get(getattr(self.actor, method).remote(*arguments))

    def put(self, key: str, content: bytes) -> None:
        self._call("put", key, content)

    def get(self, key: str) -> bytes | None:
        return self._call("get", key)

    def delete(self, key: str) -> None:
        self._call("delete", key)


def reachable(artifacts: FolderStore) -> ArtifactStore:
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    options = {"num_cpus": 0, "max_restarts": -1, "max_task_retries": 3, "max_concurrency": 8}

    class Served(FolderStore):
        def __init__(self, folder: Path, remote: str | None) -> None:
            return_home()
            super().__init__(folder, remote)

    served: Any = ray.remote(Served)
    return _DriverStore(
        served.options(scheduling_strategy=here, **options).remote(artifacts.folder, artifacts.remote)
    )
