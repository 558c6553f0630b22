"""The palette, and scales from numbers to colours."""

from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, hsv_to_rgb, to_hex, to_rgb
from matplotlib.ticker import MaxNLocator

from .._util.arrays import Array
from .._util.tolerances import HALF_DIGITS
from ..errors import Phrase, WhitneyError
from .options import Options, as_finite

INK = "#22262b"
PAPER = "#f3f4f6"
MISSING = "#b4b8bf"
ACCENT = "#e8336d"
PLAIN_CELLS = "#cfdcea"
# Okabe and Ito's colours stay distinct for colour-blind readers; the later ones are for many faces.
CATEGORIES = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#999933"),
    *("#882255", "#44aa99", "#aa4499", "#117733", "#8c6d31", "#6b7fd7", "#555555"),
)

# Further categories step round the hues by this fraction, which keeps them apart.
_HUE_STEP = 0.618

# Values that differ by this fraction of their size are a constant with round-off.
_CONSTANT = 1e-11
# A scale diverges about zero if both signs reach this fraction of the largest modulus.
_BOTH_SIGNS = 0.1
# A scale starts at zero if its lowest value is below this fraction of its highest.
_NEAR_ZERO = 0.05
# A frame of an animation gives the common scale this many of its quantiles.
_POOLED_QUANTILES = 201
# The fraction of values that may lie below a logarithmic scale, and the least ratio of its ends.
_BELOW_LOG_SCALE = 0.02
_LEAST_LOG_RATIO = 10

# From this ratio of its ends on, a logarithmic scale has its ticks at powers of ten.
_DECADES_RATIO = 30
# With fewer powers than this, their triples get ticks too; of more than the most, some are skipped.
_FEW_DECADES = 3
_MOST_DECADES = 6
# Numbers of intervals between even ticks, tried in turn until the texts fit the bar.
_INTERVALS = (7, 5, 4, 3, 2)
# The length of the bar and the gap between two texts, in characters.
_BAR_CHARACTERS = 46
_GAP_CHARACTERS = 2
# The digits of a tick after those that both ends of the scale share.
_TICK_DIGITS = 4
# The powers of ten of the numbers that are written out in full.
_PLAIN_POWERS = range(-3, 5)

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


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
        if self.log and self.high >= _DECADES_RATIO * self.low:
            return self._decade_ticks()
        return self._even_ticks()

    def _decade_ticks(self) -> tuple[Array, list[str]]:
        first = np.ceil(np.log10(self.low))
        last = np.floor(np.log10(self.high))
        powers = np.arange(first, last + 1)
        stride = int(np.ceil(len(powers) / _MOST_DECADES))
        factors = [1, 3] if len(powers) < _FEW_DECADES else [1]
        ticks = np.outer(10.0 ** powers[::stride], factors).ravel()
        ticks = ticks[ticks <= self.high]
        return ticks, [printed(tick, 1) for tick in ticks]

    def _even_ticks(self) -> tuple[Array, list[str]]:
        span = self.high - self.low
        largest = max(abs(self.low), abs(self.high))
        shared_digits = max(0, int(np.ceil(np.log10(largest / span))))
        slack = HALF_DIGITS * span
        # The locator takes a tiny span for none, so it works in this unit.
        unit = 10.0 ** np.floor(np.log10(span))
        for intervals in _INTERVALS:
            locator = MaxNLocator(intervals, steps=[1, 2, 5, 10])
            ticks = np.asarray(locator.tick_values(self.low / unit, self.high / unit)) * unit
            ticks = ticks[(ticks >= self.low - slack) & (ticks <= self.high + slack)]
            texts = [printed(tick, shared_digits + _TICK_DIGITS) for tick in ticks]
            widest = max(map(len, texts), default=0)
            if (widest + _GAP_CHARACTERS) * len(texts) <= _BAR_CHARACTERS:
                break
        return ticks, texts


def category(number: int) -> str:
    """The colour of a class, however many there are."""
    if number < len(CATEGORIES):
        return CATEGORIES[number]
    red, green, blue = hsv_to_rgb((number * _HUE_STEP % 1, 0.7, 0.75))
    return to_hex((red, green, blue))


def paler(color: str) -> str:
    """A colour with three tenths of white, for areas on which lines and shading must show."""
    red, green, blue = 0.3 + 0.7 * np.array(to_rgb(color))
    return to_hex((red, green, blue))


def printed(value: float, digits: int) -> str:
    """A number as it is printed in a paper."""
    if not np.isfinite(value):
        return str(value)
    # Adding zero turns -0.0 into 0.0.
    mantissa, exponent = f"{value + 0.0:.{digits - 1}e}".split("e")
    power = int(exponent)
    if power in _PLAIN_POWERS:
        text = np.format_float_positional(float(f"{mantissa}e{exponent}"), trim="-")
    else:
        factor = np.format_float_positional(float(mantissa), trim="-")
        prefix = {"1": "", "-1": "-"}.get(factor, factor + "\N{MULTIPLICATION SIGN}")
        text = prefix + "10" + str(power).translate(_SUPERSCRIPTS)
    return text.replace("-", "\N{MINUS SIGN}")


def make_scale(values: Array, label: str, options: Options, cmap: str | None = None) -> Scale:
    """The scale for these values. The options overrule `label` and `cmap`."""
    finite = scale_values(values, options)
    log = bool(options.log)
    if options.series.is_animation and options.series.is_rehearsal and not finite.any():
        # A frame of zeros is no obstacle to a logarithmic scale for all.
        finite = np.ones(1)
    if options.clim is not None:
        low, high = _given_ends(options.clim, log)
    elif log:
        low, high = _logarithmic_ends(finite)
    else:
        low, high = _linear_ends(finite)
    usual = "RdBu_r" if low == -high else "viridis"
    if options.label is not None:
        label = str(options.label)
    return Scale(_as_colormap(options.cmap or cmap or usual), low, high, log, label)


def scale_values(values: Array, options: Options) -> Array:
    """The finite values that a scale must hold: in an animation, those of all frames."""
    finite = values[np.isfinite(values)]
    if options.series.is_animation and finite.size:
        finite = np.quantile(finite, np.linspace(0, 1, _POOLED_QUANTILES))
    return options.series.pooled("values", finite)


def _given_ends(clim: object, log: bool) -> tuple[float, float]:
    low, high = as_finite(clim, "clim", 2).tolist()
    if low >= high or (log and low <= 0):
        raise WhitneyError(
            Phrase("must rise, from above 0 if {}, not ", log=True), repr(clim), argument="clim"
        )
    return low, high


def _extremes(values: Array) -> tuple[float, float]:
    if not values.size:
        return 0.0, 0.0
    return float(values.min()), float(values.max())


def _logarithmic_ends(values: Array) -> tuple[float, float]:
    low, high = _extremes(values)
    if low < 0 or high == 0:
        raise WhitneyError(
            Phrase("{} needs positive values", log=True),
            cure=Phrase("{} gives the modulus", part="abs"),
        )
    # The smallest values are mostly chance zeros, which would use up the scale.
    small = float(np.quantile(values[values > 0], _BELOW_LOG_SCALE))
    return min(small, high / _LEAST_LOG_RATIO), high


def _linear_ends(values: Array) -> tuple[float, float]:
    low, high = _extremes(values)
    largest = max(abs(low), abs(high))
    if largest == 0:
        return -1.0, 1.0
    if high - low <= _CONSTANT * largest:
        # Round-off in a constant must not look like a pattern.
        return low - largest / 2, high + largest / 2
    if min(-low, high) > _BOTH_SIGNS * largest:
        return -largest, largest
    if 0 < low < _NEAR_ZERO * high:
        return 0.0, high
    return low, high


def _as_colormap(cmap: object) -> Colormap:
    if isinstance(cmap, Colormap):
        return cmap
    if not isinstance(cmap, str) or cmap not in matplotlib.colormaps:
        raise WhitneyError(
            f"must be a matplotlib colour map like 'magma', not {cmap!r}", argument="cmap"
        )
    return matplotlib.colormaps[cmap]
