"""The small simplices of a triangle, and how the conditioning falls as they are enriched."""

import matplotlib.pyplot as plt

import whitneyfe as wf

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")

# The minimal edges are drawn over the redundant ones, so what stays red is redundant.
triangle = wf.ReferenceSimplex(2, [[0, 0], [1, 0], [0.5, 0.75**0.5]])
for kind, colour in ((wf.Redundant, "tab:red"), (wf.Minimal, "tab:blue")):
    edges = kind(triangle, k=1, order=4)
    left.plot(*edges.vertices.T, color=colour, linewidth=2)
    print(f"{kind.__name__}: {len(edges)} small edges")
left.set(aspect="equal", title="Small edges of order 4")
left.set_axis_off()

orders = range(4, 15)
for n, k, name in ((2, 1, "edges in 2-D"), (3, 2, "faces in 3-D")):
    T = wf.ReferenceSimplex(n)
    V = wf.TrimmedSpace(T, k, r=4, basis="barycentric")
    minimal = wf.Interpolant(V, wf.Minimal(T, k, order=4)).condition_number
    kappas = [wf.LeastSquares(V, wf.Redundant(T, k, R)).condition_number for R in orders]
    (line,) = right.plot(orders, kappas, "o-", label=name)
    right.axhline(minimal, color=line.get_color(), linestyle="--")
    print(f"{name}: {minimal:.0f} by interpolation, {kappas[-1]:.0f} at R = {orders[-1]}")
right.set(xlabel="R", ylabel="condition number", title="r = 4; the interpolant is dashed")
right.legend()
figure.savefig("paper_supports.png")
