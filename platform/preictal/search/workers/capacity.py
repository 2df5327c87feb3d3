"""What a cluster's nodes offer, and what a trial asks of them."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from preictal.errors import InputError
from preictal.search.plan.sweepfile import Resources
from preictal.search.workers.health import Place, Room

Request = dict[str, float]  # what one trial takes: CPU, and perhaps GPU
ROUNDING = 1e-6
LONGEST_QUEUE = 64
AUTOSCALER_QUEUE = 8


@dataclass(frozen=True)
class Capacity:
    nodes: Mapping[str, Mapping[str, float]]  # the resources of each that is alive
    embedded: bool = False

    @property
    def has_gpus(self) -> bool:
        return any(node.get("GPU", 0) >= 1 for node in self.nodes.values())

    @property
    def offer(self) -> str:
        return "; ".join(sorted({plain(node) for node in self.nodes.values()}))

    def fitting(self, request: Request) -> list[str]:
        return [name for name, node in self.nodes.items() if _count(request, node)]

    def fits(self, request: Request) -> bool:
        return bool(self.fitting(request))

    def queue(self, request: Request) -> int:
        """A worker is kept only if a trial is queued when it becomes free. The queue also drives an autoscaler."""
        slots = sum(_count(request, node) for node in self.nodes.values())
        return min(LONGEST_QUEUE, 2 + slots // 4 if self.embedded else max(AUTOSCALER_QUEUE, slots // 2))

    def room(self, request: Request, excluded: Collection[Place]) -> Room:
        places = []
        for name in self.fitting(request):
            on_gpus = "GPU" in request
            count = int(self.nodes[name]["GPU"] // math.ceil(request["GPU"])) if on_gpus else 1
            places.append(max(0, count - sum(p.node == name and bool(p.gpus) == on_gpus for p in excluded)))
        return Room(sum(map(bool, places)), sum(places))

    def less(self, taken: Iterable[tuple[str, Request]]) -> "Capacity":
        nodes = {name: dict(node) for name, node in self.nodes.items()}
        for name, request in taken:
            for resource, amount in request.items() if name in nodes else ():
                nodes[name][resource] -= amount
        return Capacity(nodes, self.embedded)


def request_of(resources: Resources, gpus: float) -> Request:
    request = {"CPU": resources.cpus} | ({"GPU": gpus} if gpus else {})
    for name, amount in request.items():
        if amount > 1 and amount % 1:
            raise InputError(f"A trial cannot take {amount:g} {name}s: above 1, Ray needs a whole number.")
    return request


def plain(resources: Mapping[str, float]) -> str:
    return f"{resources.get('CPU', 0):g} CPU and {resources.get('GPU', 0):g} GPU"


def _count(request: Request, node: Mapping[str, float]) -> int:
    return int(min(node.get(name, 0) / amount for name, amount in request.items()) + ROUNDING)
