"""Random normals, log and exp in plain arithmetic, which LLVM turns into SIMD code.

A call into libm or into NumPy's generator would stop a loop from being vectorised. The functions
here are good to about 10⁻¹³, and the tests hold them against NumPy and SciPy.
"""

import math

import numpy as np

from netsim.engines.compiled.jit import called, inlined, summing

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.uint64(0x3FF0000000000000)  # the bits of 1.0
_ROOT_HALF = np.int64(0x3FE6A09E667F3BCD)
_ROUNDING = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LOG_2 = math.log(2)
_ATANH = tuple(2 / k for k in range(17, 0, -2))
_EXP = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_SINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(13, 0, -2))
_COSINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(14, -1, -2))


@inlined
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """The polynomial's value by Horner's rule. The coefficient of the highest power comes first."""
    total = coefficients[0]
    for place in range(1, len(coefficients)):
        total = total * x + coefficients[place]
    return total


@inlined
def log(x: float) -> float:
    """The natural logarithm of an x > 0 that is not subnormal."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # in [√½, √2)
    s = (mantissa - 1) / (mantissa + 1)
    return np.int32(exponent) * _LOG_2 + s * _polynomial(s * s, _ATANH)


@inlined
def exp(x: float) -> float:
    """The exponential of an x ≤ 700. Any x below −700 counts as −700."""
    x = x if x > -700.0 else -700.0
    shifted = x * (1 / _LOG_2) + _ROUNDING
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return power * _polynomial(x - (shifted - _ROUNDING) * _LOG_2, _EXP)


@inlined
def _bits(counter: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood). Each output depends on a counter alone, so lanes are independent."""
    z = counter * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _one_to_two(bits: np.uint64) -> float:
    """A float that is uniform on [1, 2), with the highest 52 of these bits as its mantissa."""
    return np.uint64((bits >> np.uint64(12)) | _ONE).view(np.float64)


@inlined
def uniform(counters: np.ndarray, which: int) -> float:
    """The next number of the stream `which`, uniform on [0, 1)."""
    counters[which] += np.uint64(1)
    return _one_to_two(_bits(counters[which])) - 1.0


@inlined
def fill_uniforms(uniforms: np.ndarray, counters: np.ndarray, which: int) -> None:
    """Fill the array as so many calls of `uniform` would, but with SIMD."""
    start = counters[which] + np.uint64(1)
    for k in range(len(uniforms)):
        uniforms[k] = _one_to_two(_bits(start + np.uint64(k))) - 1.0
    counters[which] += np.uint64(len(uniforms))


@called
def fill_normals(normals: np.ndarray, counters: np.ndarray) -> None:
    """Fill an array of even length with standard normals from the first stream, by Box and Muller's method.

    The angle is drawn in one quadrant, and two spare bits turn it into any of the four.
    """
    half = len(normals) // 2
    first = normals[:half]
    second = normals[half:]
    start = counters[0]
    for k in range(half):
        counter = start + np.uint64(2 * k)
        radius = math.sqrt(-2.0 * log(2.0 - _one_to_two(_bits(counter))))
        bits = _bits(counter + np.uint64(1))
        angle = (_one_to_two(bits) - 1.5) * (math.pi / 2)
        across = radius * angle * _polynomial(angle * angle, _SINE)
        along = radius * _polynomial(angle * angle, _COSINE)
        along = -along if bits & np.uint64(1) else along
        swap = (bits & np.uint64(2)) != 0
        first[k] = across if swap else along
        second[k] = along if swap else across
    counters[0] = start + np.uint64(2 * half)


@inlined
def factorise(matrix: np.ndarray, size: int) -> None:
    """Put its Cholesky factor in place of the lower triangle of a matrix's first rows, using the upper for room.

    It goes by columns, whose entries do not wait for each other as those of a row do.
    """
    one = np.uint64(1)  # unsigned: no test for a negative index
    end = np.uint64(size)
    for j in range(end):
        root = math.sqrt(matrix[j, j])
        matrix[j, j] = root
        for i in range(j + one, end):
            matrix[i, j] = matrix[j, i] = matrix[i, j] / root
        column = matrix[j]
        for i in range(j + one, end):
            row = matrix[i]
            share = column[i]
            for k in range(j + one, i + one):
                row[k] -= share * column[k]


@summing
def dot(first: np.ndarray, second: np.ndarray, count: int) -> float:
    """The inner product of the first `count` entries of two vectors."""
    total = 0.0
    for k in range(np.uint64(count)):
        total += first[k] * second[k]
    return total
