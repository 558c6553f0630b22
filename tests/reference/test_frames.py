import numpy as np
import pytest
from helpers import assert_close

from whitneyfe.reference.frames import Frames, to_barycentric


@pytest.mark.parametrize(("n", "d"), [(1, 1), (1, 3), (2, 2), (2, 3), (3, 3), (4, 5)])
@pytest.mark.parametrize("batch", [(), (3,)])
def test_barycentric_coordinates_undo_the_map(n, d, batch, rng):
    edges = np.eye(n, d)[..., None] + rng.uniform(-0.2, 0.2, (n, d, 7))
    gradients = Frames(edges).gradients
    expected = np.moveaxis(rng.dirichlet(np.ones(n + 1), (*batch, 7)), -1, -2)
    local = expected[..., 1:, :]

    each_in_its_own = np.einsum("ijp,...ip->...jp", edges, local)
    assert_close(to_barycentric(gradients, each_in_its_own), expected)
    all_in_the_first = edges[..., 0].T @ local
    assert_close(to_barycentric(gradients[..., 0], all_in_the_first), expected)
