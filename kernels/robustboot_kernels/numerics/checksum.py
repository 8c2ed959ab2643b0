"""A checksum of a sequence of words that is the same however the sequence is cut."""

from dataclasses import dataclass

import numpy as np

from robustboot_kernels.numerics.arrays import Words, compiled

_BASE = 0x9E3779B97F4A7C15
_MODULUS = 2**64


@compiled
def _horner(words: Words) -> np.uint64:
    value = np.uint64(0)
    for word in words:
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)  # SplitMix64
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        value = value * np.uint64(_BASE) + (word ^ (word >> np.uint64(31)))
    return value


@dataclass(frozen=True)
class Checksum:
    """A polynomial in the scrambled words. It detects accidents, not forgery."""

    value: int = 0
    length: int = 0

    @classmethod
    def of(cls, words: Words) -> "Checksum":
        view = np.ascontiguousarray(words).view()
        view.flags.writeable = False  # one compiled version serves all inputs
        return cls(int(_horner(view)), len(words))

    def then(self, later: "Checksum") -> "Checksum":
        shifted = self.value * pow(_BASE, later.length, _MODULUS)
        return Checksum((shifted + later.value) % _MODULUS, self.length + later.length)
