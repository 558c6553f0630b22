import numpy as np
import pytest

from whitneyfe.viz.colors import make_scale
from whitneyfe.viz.options import Options


def scale(*values, **options):
    return make_scale(np.array(values), "u", Options(**options))


def test_only_values_of_both_signs_diverge():
    signed, plain = scale(-1.0, 3.0), scale(-0.01, 3.0)
    assert (signed.low, signed.high, signed.cmap.name) == (-3, 3, "RdBu_r")
    assert (plain.low, plain.high, plain.cmap.name) == (-0.01, 3, "viridis")


def test_round_off_is_no_pattern():
    values = np.array([2, 2 + 1e-14])
    assert np.allclose(scale(*values).fractions(values), 0.5)


@pytest.mark.parametrize(
    ("low", "high", "log"),
    [
        (0, 1, False),
        (-3e-20, 3e-20, False),
        (1000, 1000.0003, False),
        (-7e12, -6e12, False),
        (0.21, 0.74, False),
        (1e-15, 1e-2, True),
        (0.02, 0.9, True),
        (2, 9, True),
    ],
)
def test_ticks_say_their_values(low, high, log):
    ticks, texts = scale(low, high, clim=(low, high), log=log).ticks()
    plain = str.maketrans("\N{MINUS SIGN}⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
    assert len(ticks) >= 2
    for tick, text in zip(ticks, texts, strict=True):
        body = text.rstrip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
        if body != text:
            factor = body[:-2].rstrip("\N{MULTIPLICATION SIGN}")
            text = f"{factor if factor[-1:].isdigit() else factor + '1'}e{text[len(body) :]}"
        assert float(text.translate(plain)) == pytest.approx(tick, rel=1e-12, abs=0)
        assert low - 1e-8 * (high - low) <= tick <= high + 1e-8 * (high - low)
