"""Counter-based random numbers: any draw can be made anywhere, from its address alone."""

import hashlib
import json
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from robustboot_kernels.numerics.arrays import Floats, Ints, Words, compiled, inlined

Word = np.uint64

_MULTIPLIERS = Word(0xD2E7470EE14C6C93), Word(0xCA5A826395121157)
_KEY_STEPS = Word(0x9E3779B97F4A7C15), Word(0xBB67AE8584CAA73B)


def stream_key(*address: str | int) -> Words:
    """The 128-bit Philox key of an address such as ``("weights", seed, label, run)``."""
    digest = hashlib.blake2b(json.dumps(address).encode(), digest_size=16).digest()
    return np.frombuffer(digest, dtype="<u8").astype(np.uint64)


def even_fractions(numbers: Ints) -> Floats:
    """Multiples of the golden ratio, less their whole part: even on (0, 1), with no period."""
    return numbers.astype(np.uint64) * _KEY_STEPS[0] * 2.0**-64


def _multiply_high(_typing_context: Any, _a: Any, _b: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


multiply_high = intrinsic(_multiply_high)
"""The upper 64 bits of a 128-bit product; compiled code only."""


def _trailing_zeros(_typing_context: Any, _word: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), generate


trailing_zeros = intrinsic(_trailing_zeros)
"""The position of a word's lowest set bit; compiled code only."""


@compiled
def philox(k0: Word, k1: Word, c0: Word, c1: Word, c2: Word, c3: Word) -> tuple[Word, ...]:
    """Philox4x64-10 (Salmon et al. 2011): four random words from a key and a counter."""
    for _ in range(10):
        c0, c1, c2, c3 = (
            multiply_high(_MULTIPLIERS[1], c2) ^ c1 ^ k0,
            _MULTIPLIERS[1] * c2,
            multiply_high(_MULTIPLIERS[0], c0) ^ c3 ^ k1,
            _MULTIPLIERS[0] * c0,
        )
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return c0, c1, c2, c3


@inlined
def sfc64(state: tuple[Word, ...]) -> tuple[Word, tuple[Word, ...]]:
    """One step of Doty-Humphrey's small fast counting generator: a word, and the next state."""
    a, b, c, counter = state
    word = a + b + counter
    rotated = (c << Word(24)) | (c >> Word(40))
    return word, (b ^ (b >> Word(11)), c + (c << Word(3)), rotated + word, counter + Word(1))


@inlined
def _uniform(word: Word) -> float:
    """Uniform on (0, 1), ends excluded."""
    return (float(word >> Word(12)) + 0.5) * 2.0**-52


@compiled
def _stirling_error(k: float) -> float:
    """``log k!`` minus Stirling's approximation to it at ``k + 1``."""
    z = k + 1.0
    if k < 64:
        return math.lgamma(z) - (k + 0.5) * math.log(z) + z - 0.5 * math.log(2 * math.pi)
    return (1 / 12 - (1 / 360 - 1 / (1260 * z * z)) / (z * z)) / z


@compiled
def _log_mass_ratio(n: float, odds: float, k: float, m: float) -> float:
    """``log P(k) / P(m)`` of a binomial, in a form that stays accurate for n in the billions."""
    return (
        (m + 0.5) * math.log((m + 1) / (odds * (n - m + 1)))
        + (k + 0.5) * math.log(odds * (n - k + 1) / (k + 1))
        + (n + 1) * math.log1p((k - m) / (n - k + 1))
        + (_stirling_error(m) + _stirling_error(n - m))
        - (_stirling_error(k) + _stirling_error(n - k))
    )


@compiled
def binomial(trials: int, chance: float, key: Words, c1: Word, c2: Word, c3: Word) -> int:
    """An exact binomial draw from the counters ``(0, c1, c2, c3)``, ``(1, c1, c2, c3)``, ...

    Inversion for a mean under 10, otherwise transformed rejection (BTRS; Hörmann 1993).
    """
    n, p = float(trials), min(chance, 1.0 - chance)
    odds = p / (1.0 - p)
    k = 0.0
    if n * p < 10:
        u = _uniform(philox(key[0], key[1], Word(0), c1, c2, c3)[0])
        mass = math.exp(n * math.log1p(-p))
        while u > mass > 0 and k < n:
            u -= mass
            mass *= odds * (n - k) / (k + 1)
            k += 1
    else:
        deviation = math.sqrt(n * p * (1.0 - p))
        b = 1.15 + 2.53 * deviation
        a = -0.0873 + 0.0248 * b + 0.01 * p
        attempt = Word(0)
        while True:
            words = philox(key[0], key[1], attempt, c1, c2, c3)
            attempt += Word(1)
            u, v = _uniform(words[0]) - 0.5, _uniform(words[1])
            margin = 0.5 - abs(u)
            k = np.floor((2 * a / margin + b) * u + n * p + 0.5)
            if not 0 <= k <= n:
                continue
            if margin >= 0.07 and v <= 0.92 - 4.2 / b:
                break
            height = v * (2.83 + 5.1 / b) * deviation / (a / (margin * margin) + b)
            if math.log(height) <= _log_mass_ratio(n, odds, k, np.floor((n + 1) * p)):
                break
    return int(k) if chance <= 0.5 else trials - int(k)


@inlined
def normal_pair(state: tuple[Word, ...]) -> tuple[float, float, tuple[Word, ...]]:
    """Two independent standard normal draws by Marsaglia's polar method, and the next state."""
    x = y = radius = 1.0
    while radius >= 1.0:
        first, state = sfc64(state)
        second, state = sfc64(state)
        x, y = 2 * _uniform(first) - 1, 2 * _uniform(second) - 1
        radius = x * x + y * y
    stretch = math.sqrt(-2 * math.log(radius) / radius)
    return x * stretch, y * stretch, state


@inlined
def erlang(shape: int, state: tuple[Word, ...]) -> tuple[float, tuple[Word, ...]]:
    """A gamma draw with a small whole ``shape`` and rate 1, and the next state."""
    product = 1.0
    for _ in range(shape):
        word, state = sfc64(state)
        product *= _uniform(word)
    return -math.log(product), state
