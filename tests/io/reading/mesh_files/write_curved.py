"""Write curved and periodic meshes with gmsh or Netgen: write_curved.py PROGRAM FOLDER."""

import os
import sys

import numpy as np

os.chdir(sys.argv[2])


def with_gmsh():
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    mesh = gmsh.model.mesh

    def start(add, size):
        gmsh.clear()
        add()
        occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)

    def write(name, version=4.1, binary=0):
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(name)

    def write_versions(stem):
        for version in (2.2, 4.1):
            for binary in (0, 1):
                write(f"{stem}-{version}-{binary}.msh", version, binary)

    def link(dim, axis):
        """Make the side of the unit box at 1 a copy of that at 0."""
        sides = {}
        for _, tag in gmsh.model.getEntities(dim - 1):
            sides[round(occ.getCenterOfMass(dim - 1, tag)[axis], 6)] = tag
        transform = np.eye(4)
        transform[axis, 3] = 1
        mesh.setPeriodic(dim - 1, [sides[1]], [sides[0]], transform.ravel())

    places = {}
    for n, family in enumerate(("Line", "Triangle", "Tetrahedron"), 1):
        for p in range(2, 11):
            code = mesh.getElementType(family, p)
            local = mesh.getElementProperties(code)[4].reshape(-1, n)
            places[f"{n} {p} {code}"] = (local + 1) / 2 if n == 1 else local
    np.savez("places.npz", **places)

    start(lambda: occ.addDisk(0, 0, 0, 1, 1), 0.24)
    mesh.generate(2)
    mesh.setOrder(4)
    write_versions("disc")
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    mesh.setOrder(1)
    mesh.setOrder(5)
    write_versions("incomplete")
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
    mesh.setOrder(1)
    mesh.recombine()
    mesh.setOrder(2)
    write("quadrilaterals.msh")

    for dim, add in (
        (2, lambda: occ.addDisk(0, 0, 0, 1, 1)),
        (3, lambda: occ.addSphere(0, 0, 0, 1)),
    ):
        start(add, 0.7)
        mesh.generate(dim)
        mesh.setOrder(2)
        for suffix in ("msh", "inp", "bdf", "mesh", "vtk"):
            write(f"round-{dim}.{suffix}")
    mesh.setOrder(3)
    write("cubic.msh")

    for dim, add in (
        (2, lambda: occ.addRectangle(0, 0, 0, 1, 1)),
        (3, lambda: occ.addBox(0, 0, 0, 1, 1, 1)),
    ):
        start(add, 0.25)
        for axis in range(dim):
            link(dim, axis)
        mesh.generate(dim)
        write_versions(f"torus-{dim}")

    start(
        lambda: occ.cut(
            [(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addDisk(0.5, 0.5, 0, 0.25, 0.25))]
        ),
        0.15,
    )
    link(2, 0)
    link(2, 1)
    mesh.generate(2)
    mesh.setOrder(4)
    write("crystal.msh")

    start(lambda: occ.addRectangle(0, 0, 0, 1, 1), 0.25)
    mesh.setPeriodic(1, [4], [1], [0, -1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    mesh.generate(2)
    write_versions("turned")


def with_netgen():
    from netgen import geom2d, occ

    ball = occ.OCCGeometry(occ.Sphere((0, 0, 0), 1))
    disc = geom2d.SplineGeometry()
    disc.AddCircle((0, 0), 1)
    for dim, geometry in ((2, disc), (3, ball)):
        mesh = geometry.GenerateMesh(maxh=0.5)
        mesh.SecondOrder()
        mesh.Save(f"round-{dim}.vol")

    box = occ.Box((0, 0, 0), (1, 1, 1))
    for name, axis in zip("xyz", (occ.X, occ.Y, occ.Z), strict=True):
        box.faces.Min(axis).Identify(box.faces.Max(axis), name, occ.IdentificationType.PERIODIC)
    occ.OCCGeometry(box).GenerateMesh(maxh=0.25).Save("torus-3.vol")

    for name, copies in (("torus-2", {(3, 2): 0, (0, 3): 1}), ("turned", {(0, 3): 0, (3, 2): 1})):
        square = geom2d.SplineGeometry()
        points = [square.AppendPoint(*point) for point in ((0, 0), (1, 0), (1, 1), (0, 1))]
        sides = [square.Append(["line", points[i], points[i + 1]]) for i in range(2)]
        for (start, end), side in copies.items():
            line = ["line", points[start], points[end]]
            square.Append(line, leftdomain=0, rightdomain=1, copy=sides[side])
        square.GenerateMesh(maxh=0.25).Save(f"{name}.vol")


{"gmsh": with_gmsh, "netgen": with_netgen}[sys.argv[1]]()
