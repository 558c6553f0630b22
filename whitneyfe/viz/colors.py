"""Colour scales."""

from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, to_hex, to_rgb
from matplotlib.ticker import MaxNLocator

from .._util.arrays import Array
from ..errors import WhitneyError
from .options import Options, as_finite

INK = "#22262b"
PAPER = "#f3f4f6"
MISSING = "#b4b8bf"
ACCENT = "#e8336d"
# Okabe and Ito's colours stay distinct for colour-blind readers; the later ones are for many faces.
CATEGORIES = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#999933"),
    *("#882255", "#44aa99", "#aa4499", "#117733", "#8c6d31", "#6b7fd7", "#555555"),
)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Scale:
    """A map from the numbers between `low` and `high` to colours."""

    cmap: Colormap
    low: float
    high: float
    log: bool
    label: str

    def fractions(self, values: Array) -> Array:
        """Where values stand on the scale, from 0 to 1."""
        clipped = np.clip(values, self.low, self.high)
        if self.log:
            return np.log(clipped / self.low) / np.log(self.high / self.low)
        return (clipped - self.low) / (self.high - self.low)

    def at(self, fractions: Array) -> Array:
        """The values at these places on the scale."""
        if self.log:
            return self.low * (self.high / self.low) ** fractions
        return self.low + (self.high - self.low) * fractions

    def ticks(self) -> tuple[Array, list[str]]:
        """A few round numbers on the scale, and their texts."""
        if self.log and self.high >= 30 * self.low:
            powers = np.arange(np.ceil(np.log10(self.low)), np.floor(np.log10(self.high)) + 1)
            ticks = 10.0 ** powers[:: -(-len(powers) // 6)]
            ticks = np.outer(ticks, [1, 3] if len(powers) < 3 else [1]).ravel()
            ticks = ticks[ticks <= self.high]
            return ticks, [_number(tick, 1) for tick in ticks]
        reach, span = max(abs(self.low), abs(self.high)), self.high - self.low
        digits = 4 + max(0, int(np.ceil(np.log10(reach / span))))
        unit = 10.0 ** np.floor(np.log10(span))
        for bins in (7, 5, 4, 3, 2):
            locator = MaxNLocator(bins, steps=[1, 2, 5, 10])
            ticks = np.asarray(locator.tick_values(self.low / unit, self.high / unit)) * unit
            ticks = ticks[(ticks >= self.low - 1e-9 * span) & (ticks <= self.high + 1e-9 * span)]
            texts = [_number(tick, digits) for tick in ticks]
            if (max(map(len, texts), default=0) + 2) * len(texts) <= 46:
                break
        return ticks, texts


def paler(color: str) -> str:
    """A colour mixed with white, for areas on which lines and shading must show."""
    red, green, blue = 0.3 + 0.7 * np.array(to_rgb(color))
    return to_hex((red, green, blue))


def _number(value: float, digits: int) -> str:
    """A number as it is printed in a paper."""
    mantissa, power = f"{value + 0.0:.{digits - 1}e}".split("e")
    if -3 <= int(power) <= 4:
        text = np.format_float_positional(float(f"{mantissa}e{power}"), trim="-")
    else:
        factor = np.format_float_positional(float(mantissa), trim="-")
        text = (
            "" if factor == "1" else "-" if factor == "-1" else factor + "\N{MULTIPLICATION SIGN}"
        )
        text += "10" + str(int(power)).translate(_RAISED)
    return text.replace("-", "\N{MINUS SIGN}")


def make_scale(values: Array, label: str, options: Options, cmap: str | None = None) -> Scale:
    """The scale for these values: diverging about zero if they have both signs in earnest."""
    finite, log = values[np.isfinite(values)], bool(options.log)
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    reach = max(abs(low), abs(high))
    if options.clim is not None:
        low, high = as_finite(options.clim, "clim", 2).tolist()
        if low >= high or (log and low <= 0):
            raise WhitneyError(f"clim must rise, from above 0 if log=True, not {options.clim!r}")
    elif log:
        if low < 0 or high == 0:
            raise WhitneyError("log=True needs positive values; part='abs' gives the modulus")
        # The smallest values are mostly chance zeros, which would use up the scale.
        low = min(float(np.quantile(finite[finite > 0], 0.02)), high / 10)
    elif high - low <= 1e-11 * reach:
        # Round-off in a constant must not look like a pattern.
        low, high = (low - reach / 2, high + reach / 2) if reach else (-1.0, 1.0)
    elif min(-low, high) > 0.1 * reach:
        low, high = -reach, reach
    elif 0 < low < 0.05 * high:
        low = 0.0
    chosen = options.cmap or cmap or ("RdBu_r" if low == -high else "viridis")
    if not isinstance(chosen, Colormap):
        if not isinstance(chosen, str) or chosen not in matplotlib.colormaps:
            raise WhitneyError(f"cmap must be a matplotlib colour map like 'magma', not {chosen!r}")
        chosen = matplotlib.colormaps[chosen]
    return Scale(chosen, low, high, log, label if options.label is None else str(options.label))
