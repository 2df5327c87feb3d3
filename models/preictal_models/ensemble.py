"""Several fitted models of one kind that act as one: the mean of their probabilities."""

from collections.abc import Sequence

import numpy as np

from preictal_models.base import Arrays, Fitted, Model, Run, TrainingData
from preictal_models.past import Lookback
from preictal_models.windows import Array, Windows


class Ensemble(Model):
    def __init__(self, members: Sequence[Model]) -> None:
        super().__init__(members[0].problem, members[0].params, members[0].seed)
        self.members = tuple(members)
        self.lookback = Lookback.widest(member.lookback for member in members)
        self.costly_features = members[0].costly_features

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        return joint([member.fit(data, run) for member in self.members])

    def predict(self, windows: Windows) -> Array:
        return np.mean([member.predict(windows) for member in self.members], axis=0)

    def state(self) -> Arrays:
        states = (member.state() for member in self.members)
        return {
            f"member{i}/{name}": value
            for i, member_state in enumerate(states)
            for name, value in member_state.items()
        }

    def load_state(self, state: Arrays) -> None:
        for index, member in enumerate(self.members):
            prefix = f"member{index}/"
            member.load_state({k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)})

    def parameter_count(self) -> int:
        return sum(member.parameter_count() for member in self.members)

    def internals(self, windows: Windows) -> Arrays:
        """Embeddings stand side by side, and the rest is averaged over the members that agree in form."""
        first, *others = (member.internals(windows) for member in self.members)
        found = {}
        for name, value in first.items():
            alike = [other for other in others if name in other]
            if name == "embedding":
                found[name] = np.hstack([value, *(other[name] for other in alike)])
                continue
            if name in ("graph", "node_mixing"):  # a node must be the same thing in all of them
                nodes = first.get("node_mixing", 0)
                alike = [other for other in alike if np.array_equal(other.get("node_mixing", 0), nodes)]
            values = [value, *(other[name] for other in alike if other[name].shape == value.shape)]
            found[name] = np.mean(values, axis=0)
        return found

    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for member in self.members for note in member.notes()))


def together(members: Sequence[Model]) -> Model:
    return members[0] if len(members) == 1 else Ensemble(members)


def joint(fits: Sequence[Fitted]) -> Fitted:
    learned = [fit.learned_preictal_min for fit in fits if fit.learned_preictal_min is not None]
    return Fitted(max(fit.epochs for fit in fits), float(np.mean(learned)) if learned else None)
