"""Irrational constants to any precision, in integer arithmetic."""

from __future__ import annotations

from functools import lru_cache
from math import isqrt

from devsio.errors import TimeError

# A constant is named by an integer: a square-free radicand above 1, or one of these.
PI, E_PI = -2, -1

_LARGEST_TRIAL = 10**6
_MAX_RADICAND_BITS = 512


@lru_cache(maxsize=1024)
def approximation(constant: int, bits: int) -> int:
    """An integer less than 2 away from ``constant * 2**bits``."""
    if constant > 0:
        return isqrt(constant << 2 * bits)
    # Each series has fewer terms than it has bits, and each term is off by a few units at most.
    guard = 2 * bits.bit_length() + 32
    return (_pi(bits + guard) if constant == PI else _e_pi(bits + guard)) >> guard


def _pi(bits: int) -> int:
    """Machin's formula."""
    return 16 * _arctan_of_inverse(5, bits) - 4 * _arctan_of_inverse(239, bits)


def _arctan_of_inverse(number: int, bits: int) -> int:
    total, power, odd = 0, (1 << bits) // number, 1
    while power:
        total += power // odd if odd % 4 == 1 else -(power // odd)
        power //= number * number
        odd += 2
    return total


def _e_pi(bits: int) -> int:
    """Taylor's series of a much smaller exponent, squared back up."""
    halvings = isqrt(bits)
    work = bits + halvings + 8  # each squaring doubles the relative error
    small = _pi(work) >> halvings
    total, term, index = 0, 1 << work, 0
    while term:
        total += term
        index += 1
        term = (term * small >> work) // index
    for _ in range(halvings):
        total = total * total >> work
    return total >> (work - bits)


@lru_cache(maxsize=1024)
def split_square(number: int) -> tuple[int, int]:
    """(root, rest) such that ``number == root**2 * rest`` and ``rest`` is square-free."""
    if isqrt(number) ** 2 == number:
        return isqrt(number), 1
    if number.bit_length() > _MAX_RADICAND_BITS:
        raise _too_large()
    root = rest = 1
    trial = 2
    while trial * trial * trial <= number and trial <= _LARGEST_TRIAL:
        while not number % trial:
            number //= trial
            if number % trial:
                rest *= trial
            else:
                number //= trial
                root *= trial
        trial += 1 + trial % 2
    if isqrt(number) ** 2 == number:
        return root * isqrt(number), rest
    if trial**3 <= number:
        raise _too_large()
    return root, rest * number  # at most two primes are left, and they differ


def _too_large() -> TimeError:
    return TimeError(
        "this square root is of a number too large to split into squares, which equality needs. "
        "Numerators and denominators of up to 18 digits always work"
    )
