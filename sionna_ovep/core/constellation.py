"""Bit labels and QAM levels in Sionna's order (3GPP TS 38.211, section 5.1)."""

import numpy as np

MAX_BITS_PER_SYMBOL = 12


def bit_labels(bits: int) -> np.ndarray:
    """Return the `[2**bits, bits]` labels of the indices, most significant bit first."""
    return np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1


def qam_levels(bits_per_symbol: int) -> np.ndarray:
    """Return the Gray-labelled levels of one axis of a QAM of unit energy."""
    signs = 1 - 2 * bit_labels(bits_per_symbol // 2)
    levels = np.cumprod(signs * [1, *[-1] * (signs.shape[1] - 1)], axis=1)
    levels = levels @ 2.0 ** np.arange(signs.shape[1])[::-1]
    return levels / np.sqrt(2 * np.mean(levels**2))


def qam_points(bits_per_symbol: int) -> np.ndarray:
    """Return the `[2**bits, 2]` points of a QAM; the real and imaginary axes take bits in turn."""
    labels = bit_labels(bits_per_symbol)
    place_values = 2 ** np.arange(bits_per_symbol // 2)[::-1]
    indices = np.stack([labels[:, axis::2] @ place_values for axis in (0, 1)], axis=1)
    return qam_levels(bits_per_symbol)[indices]


def prior_weights(bits_per_symbol: int, per_axis: bool) -> np.ndarray:
    """Return the matrix that turns a symbol's LLRs into logits of its points or levels."""
    if not per_axis:
        return bit_labels(bits_per_symbol).T - 0.5
    half = bit_labels(bits_per_symbol // 2).T - 0.5
    weights = np.zeros((bits_per_symbol, 2, half.shape[1]))
    weights[0::2, 0] = weights[1::2, 1] = half
    return weights.reshape(bits_per_symbol, -1)


def qam_tables(bits_per_symbol: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the levels, the points and the squared spacing of the QAMs of 0, 2, 4... bits.

    NaN pads the smaller ones, so that their labels are the first bits of the largest one's levels
    and their points come first. The QAM of no bits is the point 0.
    """
    orders = range(0, bits_per_symbol + 1, 2)
    levels = np.full((len(orders), 2 ** (bits_per_symbol // 2), 1), np.nan)
    points = np.full((len(orders), 2**bits_per_symbol, 2), np.nan)
    for row, bits in enumerate(orders):
        levels[row, :: 2 ** ((bits_per_symbol - bits) // 2), 0] = qam_levels(bits) if bits else 0
        points[row, : 2**bits] = qam_points(bits) if bits else 0
    return levels, points, np.array([6 / (2**bits - 1) if bits else 1 for bits in orders])
