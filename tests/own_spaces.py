"""Spaces as users write them, which the tests of conformity share."""

from itertools import combinations, product
from math import factorial, prod

import numpy as np

import whitneyfe as wf


class Mini(wf.FormSpace):
    """The linear functions and the cell's bubble."""

    def tabulate(self, points):
        hats = self.simplex.barycentric(points)
        return np.column_stack([hats, hats.prod(axis=1)])[:, :, None]


class SineBubble(wf.FormSpace):
    """The linear functions and a bubble that is no polynomial."""

    def tabulate(self, points):
        hats = self.simplex.barycentric(points)
        return np.column_stack([hats, np.sin(hats).prod(axis=1)])[:, :, None]


class Lopsided(wf.FormSpace):
    """The linear functions and on each edge a cubic that leans to its lower vertex."""

    def tabulate(self, points):
        hats = self.simplex.barycentric(points)
        edges = combinations(hats.T, 2)
        return np.column_stack([hats, *(a * a * b for a, b in edges)])[:, :, None]


class NedelecWithBubbles(wf.FormSpace):
    """The lowest edge forms and the gradient of the bubble of each triangle."""

    def tabulate(self, points):
        edges = wf.TrimmedSpace(self.simplex, 1, 1).tabulate(points)
        hats = self.simplex.barycentric(points).T[:, :, None]
        slopes = np.linalg.inv(np.c_[np.ones(len(hats)), self.simplex.vertices])[1:].T
        bubbles = [
            hats[b] * hats[c] * slopes[a]
            + hats[a] * hats[c] * slopes[b]
            + hats[a] * hats[b] * slopes[c]
            for a, b, c in combinations(range(len(hats)), 3)
        ]
        return np.concatenate([edges, np.stack(bubbles, axis=1)], axis=1)


class Constants(wf.FormSpace):
    """The forms with constant components."""

    def tabulate(self, points):
        return np.tile(np.eye(self.value_size), (len(points), 1, 1))


def mixed(space, matrix):
    """The same space in another basis, without a word of what it spans."""

    class Mixed(wf.FormSpace):
        def tabulate(self, points):
            return np.einsum("pnc,nm->pmc", space.tabulate(points), matrix)

    return Mixed(space.simplex, space.k, space.r, space.proxy)


class CrouzeixRaviart(wf.FormSpace):
    """The linear functions, with their values at the centres of the facets as unknowns."""

    def tabulate(self, points):
        return (1 - self.simplex.n * self.simplex.barycentric(points))[:, :, None]

    def dof_supports(self):
        corners = self.simplex.vertices
        centres = (corners.sum(axis=0) - corners) / self.simplex.n
        return wf.SupportSet(centres[:, None], self.simplex)


class Bernstein(wf.TrimmedSpace):
    """The scalars of degree r, in an order that has nothing to do with the faces."""

    keeps_basis = True

    def tabulate(self, points):
        hats, r = self.simplex.barycentric(points), self.r
        powers = [a for a in product(range(r + 1), repeat=hats.shape[1]) if sum(a) == r]
        columns = [
            factorial(r) / prod(map(factorial, a)) * np.prod(hats**a, axis=1) for a in powers
        ]
        return np.stack(columns, axis=1)[:, :, None]


class Hierarchical(wf.TrimmedSpace):
    """The cubic scalars: hats, then on each edge an even and an odd bubble, then on triangles."""

    keeps_basis = True

    def tabulate(self, points):
        hats = self.simplex.barycentric(points).T
        even = [a * b for a, b in combinations(hats, 2)]
        odd = [a * b * (b - a) for a, b in combinations(hats, 2)]
        inner = [a * b * c for a, b, c in combinations(hats, 3)]
        return np.column_stack([*hats, *odd, *even, *inner])[:, :, None]


class KeptWhitney(wf.TrimmedSpace):
    """The paper's barycentric basis, for any k."""

    keeps_basis = True

    def __init__(self, simplex, k, r, proxy=None):
        super().__init__(simplex, k, r, "barycentric", proxy)


class Equispaced(wf.TrimmedSpace):
    """The paper's own unknowns, on equispaced small simplices."""

    def dof_supports(self):
        return wf.Minimal(self.simplex, self.k, self.r)
