import numpy as np
import pytest

import whitneyfe as wf


class Monomials(wf.FormSpace):
    """All forms whose components have degree at most r."""

    def tabulate(self, points):
        x = np.asarray(points)
        powers = [p for p in np.ndindex((self.r + 1,) * x.shape[1]) if sum(p) <= self.r]
        return np.kron(np.prod(x[:, None] ** powers, axis=2)[..., None], np.eye(self.value_size))


@pytest.fixture
def full_space():
    return lambda n, k, r: Monomials(wf.ReferenceSimplex(n), k, r)
