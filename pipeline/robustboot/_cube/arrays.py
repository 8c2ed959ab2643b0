"""One Zarr array of a store. Zarr turns values into files and back, and we move the files.

Zarr by itself would read a missing chunk as fill values, and would write without a fence.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import zarr
from zarr.buffer import cpu
from zarr.codecs import Crc32cCodec, TransposeCodec, ZstdCodec
from zarr.storage import MemoryStore, StorePath

from robustboot._cube.schema import REPLICATE_VARIABLES, VARIABLES

_LABEL_CHUNK = 2**20
_CHECKSUM = (Crc32cCodec(),)

Box = Mapping[str, range]
"""A part of an array. A dimension that is not named is taken whole."""


@dataclass(frozen=True)
class StoredArray:
    name: str
    text: str
    """Its ``zarr.json``."""

    @classmethod
    def of(cls, name: str, metadata: Mapping[str, Any]) -> "StoredArray":
        return cls(name, json.dumps(metadata))

    @classmethod
    def for_variable(
        cls, name: str, shape: Mapping[str, int], chunks: Mapping[str, int]
    ) -> "StoredArray":
        variable = VARIABLES[name]
        by_cell = TransposeCodec(order=range(len(shape))[::-1])  # as a block holds them
        packing = () if name == "replicates" else (ZstdCodec(),)  # random digits do not compress
        return cls._new(
            name,
            shape,
            chunks=tuple(chunks.get(dim, size) for dim, size in shape.items()),
            dtype=str if variable.fill == "" else variable.dtype,
            fill_value=variable.fill,
            attributes=variable.attrs,
            filters=[by_cell] if name in REPLICATE_VARIABLES else None,
            compressors=(*packing, *_CHECKSUM),
        )

    @classmethod
    def for_labels(
        cls, name: str, dims: tuple[str, ...], values: Any, attrs: Mapping[str, Any] | None = None
    ) -> "StoredArray":
        return cls._new(
            name,
            dict(zip(dims, values.shape, strict=True)),
            chunks=tuple(min(size, _LABEL_CHUNK) for size in values.shape),
            dtype=str if values.dtype == object else values.dtype,
            attributes=attrs,
            compressors=(ZstdCodec(), *_CHECKSUM),
        )

    @classmethod
    def _new(cls, name: str, shape: Mapping[str, int], **options: Any) -> "StoredArray":
        files: dict[str, Any] = {}
        sizes, dims = tuple(shape.values()), tuple(shape)
        zarr.create_array(MemoryStore(files), shape=sizes, dimension_names=dims, **options)
        return cls.of(name, json.loads(files["zarr.json"].to_bytes()))

    @property
    def metadata(self) -> dict[str, Any]:
        return dict(json.loads(self.text))

    @property
    def sizes(self) -> dict[str, int]:
        parsed = _parse(self.text)
        return dict(zip(parsed.dimension_names or (), parsed.shape, strict=True))

    @property
    def chunks(self) -> dict[str, int]:
        """How much of each dimension one file holds."""
        parsed = _parse(self.text)
        return dict(zip(self.sizes, parsed.shards or parsed.chunks, strict=True))

    @property
    def fill(self) -> Any:
        return _parse(self.text).fill_value

    def resized(self, sizes: Mapping[str, int]) -> "StoredArray":
        shape = [sizes.get(dim, size) for dim, size in self.sizes.items()]
        return self.of(self.name, self.metadata | {"shape": shape})

    def files(self, box: Box) -> dict[str, Box]:
        """The chunks that hold ``box``, by their paths in the store."""
        spans = [
            [(i, range(i * step, min(i * step + step, size))) for i in _chunks(span, step)]
            for span, step, size in zip(
                self._spans(box), self.chunks.values(), self.sizes.values(), strict=True
            )
        ]
        key, dims = _parse(self.text).encode_chunk_key, list(self.sizes)
        return {
            f"{self.name}/{key(tuple(i for i, _ in chunk))}": dict(
                zip(dims, (span for _, span in chunk), strict=True)
            )
            for chunk in product(*spans)
        }

    def cell_boxes(self, cell_dims: Collection[str]) -> Iterator[Box]:
        """The parts that tasks write: one chunk of cells, with all of their parameters."""
        steps = {dim: step for dim, step in self.chunks.items() if dim in cell_dims}
        wholes = {dim: range(self.sizes[dim]) for dim in steps}
        for firsts in product(*(wholes[dim][::step] for dim, step in steps.items())):
            pairs = zip(steps, firsts, strict=True)
            yield {dim: wholes[dim][first : first + steps[dim]] for dim, first in pairs}

    def encode(self, box: Box, values: Any) -> dict[str, bytes]:
        """The files for a ``box`` of whole chunks. Even one of nothing but fill values is made."""
        files: dict[str, Any] = {}
        self._over(files)[self._index(box)] = values
        return {path: content.to_bytes() for path, content in files.items()}

    def decode(self, box: Box, files: Mapping[str, bytes]) -> np.ndarray:
        buffers = {path: cpu.Buffer.from_bytes(content) for path, content in files.items()}
        return np.asarray(self._over(buffers)[self._index(box)])

    def _spans(self, box: Box) -> list[range]:
        return [box.get(dim, range(size)) for dim, size in self.sizes.items()]

    def _index(self, box: Box) -> tuple[slice, ...]:
        return tuple(slice(span.start, span.stop) for span in self._spans(box))

    def _over(self, files: dict[str, Any]) -> Any:
        place = StorePath(MemoryStore(files), self.name)
        return zarr.Array(zarr.AsyncArray(_parse(self.text), place, {"write_empty_chunks": True}))


def cells_of(box: Box, cell_dims: Collection[str]) -> Box:
    """The same cells, with all of their parameters."""
    return {dim: span for dim, span in box.items() if dim in cell_dims}


def _chunks(span: range, step: int) -> range:
    return range(span.start // step, -(-span.stop // step))


@lru_cache(maxsize=256)
def _parse(text: str) -> Any:
    return zarr.Array.from_dict(StorePath(MemoryStore()), json.loads(text)).metadata
