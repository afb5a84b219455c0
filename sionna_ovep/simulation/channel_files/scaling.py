"""Normalisation. The SNR is 1/no with E|h|^2 = 1, so path loss has to be scaled out."""

from dataclasses import dataclass

import numpy as np

from .messages import ChannelFileError, choices, count

MODES = {
    "stream": "each column of each matrix has mean power 1, as under perfect power control",
    "matrix": "each matrix has mean power 1, and its streams keep their differences",
    "file": "one factor gives the whole file mean power 1",
    "none": "the values are used as stored",
}
DEFAULT_MODE = "stream"


def parse_mode(normalize: str | None) -> str:
    mode = DEFAULT_MODE if normalize is None else normalize.strip().lower()
    if mode not in MODES:
        raise ChannelFileError(
            f"{normalize!r} is no normalisation. Choose one:"
            + choices("normalize", list(MODES.items()))
        )
    return mode


def stream_powers(matrices: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Mean |h|^2 of each column, [samples, streams]. Raises unless every value is finite."""
    # In double precision, because the square of a weak single-precision gain underflows.
    with np.errstate(all="ignore"):
        real, imag = (
            np.einsum("snm,snm->sm", part, part, dtype=np.float64)
            for part in (matrices.real, matrices.imag)
        )
        powers = (real + imag) / matrices.shape[1]
    if not np.isfinite(powers).all():
        row, stream = np.argwhere(~np.isfinite(powers))[0]
        raise ChannelFileError(
            f"matrix {samples[row]}, stream {stream} (counted from 0) holds NaN, infinite or "
            "overflowing values. Remove or repair such matrices and save the file again."
        )
    return powers


@dataclass(frozen=True)
class Scaling:
    """A mode and what it needs to know of the file. Whatever it cannot scale is left out."""

    mode: str
    streams: np.ndarray  # the columns in use
    mean_power: float

    @classmethod
    def fit(cls, mode: str, powers: np.ndarray) -> "Scaling":
        if not powers.any():
            raise ChannelFileError(
                f"all {count(len(powers), 'matrix', 'matrices')} checked hold only zeros. "
                "A ray tracer gives that when it finds no path."
            )
        in_use = powers.any(axis=0) | (mode != "stream")
        scaling = cls(mode, np.flatnonzero(in_use), float(powers.mean()))
        if not scaling.usable(powers).any():
            raise ChannelFileError(
                "every matrix checked has a stream with no path (a zero column), which cannot be "
                "scaled to power 1. Remove those users, or keep them as zeros:"
                + choices("normalize", [item for item in MODES.items() if item[0] != mode])
            )
        return scaling

    def _divisors(self, powers: np.ndarray) -> np.ndarray:
        if self.mode == "stream":
            return powers[:, self.streams]
        if self.mode == "matrix":
            return powers.mean(axis=1, keepdims=True)
        return np.full((len(powers), 1), self.mean_power if self.mode == "file" else 1.0)

    def usable(self, powers: np.ndarray) -> np.ndarray:
        return np.all(self._divisors(powers) > 0, axis=1)

    def apply(self, matrices: np.ndarray, powers: np.ndarray) -> np.ndarray:
        gains = self._divisors(powers)[:, None, :] ** -0.5
        return (matrices.take(self.streams, axis=2) * gains).astype(matrices.dtype)

    def describe(self, powers: np.ndarray) -> list[str]:
        weakest, strongest, mean = (
            round(10 * np.log10(power), 1) + 0.0  # adding zero turns -0.0 into 0.0
            for power in (powers[powers > 0].min(), powers.max(), self.mean_power)
        )
        lines = [
            f"stored power: mean {mean} dB, columns from {weakest} to {strongest} dB",
            f"normalize: {self.mode} ({MODES[self.mode]})",
        ]
        if self.mode == "none" and abs(mean) > 1:
            lines.append(f"note: the SNR assumes 0 dB, so the true SNR differs by {mean:+} dB")
        usable = self.usable(powers)
        if dropped := np.setdiff1d(np.arange(powers.shape[1]), self.streams).tolist():
            listed = ", ".join(map(str, dropped[:16])) + (", ..." if dropped[16:] else "")
            lines.append(
                f"left out: {count(len(dropped), 'stream')} with no path in any matrix "
                f"({listed}, counted from 0)"
            )
        if not usable.all():
            lines.append(
                f"left out: {np.sum(~usable)} of {len(usable)} matrices, where "
                + ("a stream has no path" if self.mode == "stream" else "no stream has a path")
            )
        if zeros := int(np.sum(powers[usable][:, self.streams] == 0)):
            lines.append(f"note: {count(zeros, 'zero column')} kept; half of their bits will fail")
        return lines
