"""What training does differently on a GPU: its precision, and reading each batch during the one before."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from preictal_models.base import Params
from preictal_models.windows import Array, Feature, Source, Windows


def avoid_triton() -> None:
    """PyTorch 2.13 sends an outer-product `bmm`, as in graph attention's backward pass, to Triton.

    That builds it with a C compiler and Python's headers, and fails without them. cuBLAS needs neither.
    """
    native = getattr(torch.backends, "python_native", None)
    if native and "triton" in native.all_dsls and native.triton.enabled:
        native.triton.disable()


@dataclass(frozen=True)
class Precision:
    device: str
    dtype: torch.dtype

    @classmethod
    def of(cls, device: str, params: Params) -> Self:
        """Mixed on a GPU, where `precision` is auto. On a processor the layers round by themselves."""
        if device != "cuda" or params.get("precision") != "auto":
            return cls(device, torch.float32)
        native = torch.cuda.is_bf16_supported(including_emulation=False)
        return cls(device, torch.bfloat16 if native else torch.float16)

    def scaler(self) -> torch.amp.GradScaler:
        """Only half precision has so small a range that gradients need scaling."""
        return torch.amp.GradScaler("cuda", enabled=self.dtype == torch.float16)

    def forward(self) -> AbstractContextManager[object]:
        mixed = self.dtype != torch.float32
        return torch.autocast(self.device, self.dtype if mixed else None, enabled=mixed)

    @contextmanager
    def step(self) -> Iterator[None]:
        """Around both passes. Left to itself, cuDNN rounds a float32 convolution's factors to 10 bits."""
        if self.device != "cuda" or self.dtype != torch.float32:
            yield
            return
        before, torch.backends.cudnn.allow_tf32 = torch.backends.cudnn.allow_tf32, False
        try:
            yield
        finally:
            torch.backends.cudnn.allow_tf32 = before


class _Ahead:
    """A source that learns from one batch what a model reads, and has the same ready for the next."""

    def __init__(self, source: Source, reader: ThreadPoolExecutor) -> None:
        self.source, self.reader = source, reader
        self.asked: dict[str | None, Feature | None] = {}  # by the feature's key; None is the signal
        self.ready: dict[tuple[str | None, bytes], Future[Array]] = {}

    def read(self, rows: Array) -> Array:
        return self._take(None, rows)

    def features(self, feature: Feature, rows: Array) -> Array:
        return self._take(feature, rows)

    def prepare(self, current: Array, following: Array) -> None:
        self.ready = {key: value for key, value in self.ready.items() if key[1] == current.tobytes()}
        if len(following) and not np.array_equal(current, following):
            for key, feature in self.asked.items():
                self.ready[key, following.tobytes()] = self.reader.submit(self._fetch, feature, following)

    def _take(self, feature: Feature | None, rows: Array) -> Array:
        key = feature.key if feature else None
        self.asked[key] = feature
        # Whatever is not ready is read by the same thread, so that no source meets two at once.
        return (
            self.ready.pop((key, rows.tobytes()), None) or self.reader.submit(self._fetch, feature, rows)
        ).result()

    def _fetch(self, feature: Feature | None, rows: Array) -> Array:
        return self.source.features(feature, rows) if feature else self.source.read(rows)


def batches_of(windows: Windows, parts: Sequence[Array], ahead: bool) -> Iterator[Windows]:
    """With `ahead`, a thread reads each batch while the one before trains. A processor has no time to spare."""
    if not ahead:
        yield from (windows[part] for part in parts)
        return
    with ThreadPoolExecutor(1) as reader:
        source = _Ahead(windows.source, reader)
        for part, following in zip(parts, [*parts[1:], np.empty(0, int)], strict=True):
            source.prepare(windows.rows[part], windows.rows[following])
            yield replace(windows[part], source=source)
