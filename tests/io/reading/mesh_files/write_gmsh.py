"""Write a unit cube and a unit square in each of gmsh's modes, into the given folder.

The side x = 0 is the group "left wall" (7), and together with x = 1 the unnamed group 8.
"""

import os
import sys

import gmsh

PLAIN = {"MshFileVersion": 4.1, "Binary": 0, "SaveAll": 0, "SaveParametric": 0}
PLAIN |= {"SaveElementTagType": 2, "BdfFieldFormat": 1, "SaveGroupsOfNodes": 1}


def write(name, **options):
    for key, value in (PLAIN | options).items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(name)


def build(dim, shape="simplex"):
    gmsh.clear()
    occ, mesh = gmsh.model.occ, gmsh.model.mesh
    occ.addRectangle(0, 0, 0, 1, 1)
    if dim == 3:
        layers = {"numElements": [2], "recombine": True} if shape in ("prism", "hex") else {}
        occ.extrude([(2, 1)], 0, 0, 1, **layers)
    occ.synchronize()
    if shape in ("quad", "hex", "pyramid"):
        mesh.setRecombine(2, 1)
    left, right = (
        gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dim - 1)[0][1]
        for x in (0, 1)
    )
    gmsh.model.addPhysicalGroup(dim - 1, [left], 7, "left wall")
    gmsh.model.addPhysicalGroup(dim - 1, [left, right], 8)
    gmsh.model.addPhysicalGroup(dim, [1], 7, "Stück")
    gmsh.model.addPhysicalGroup(dim, [1], 9, "all")
    mesh.generate(dim)


def write_views(name, **options):
    """The coordinate x at the nodes and at the centres of the cells, listed backwards."""
    mesh = gmsh.model.mesh
    nodes, points, _ = mesh.getNodes()
    cells, centres = mesh.getElementsByType(4)[0], mesh.getBarycenters(4, -1, False, True)
    write(name, **options)
    gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
    gmsh.option.setNumber("PostProcessing.SaveInterpolationMatrices", 0)
    for kind, tags, x in (("NodeData", nodes, points[::3]), ("ElementData", cells, centres[::3])):
        view = gmsh.view.add("x value")
        gmsh.view.addHomogeneousModelData(view, 0, "", kind, tags[::-1], x[::-1].copy())
        gmsh.view.write(view, name, append=True)
        gmsh.view.remove(view)


os.chdir(sys.argv[1])
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
gmsh.option.setNumber("Mesh.MeshSizeMin", 0.6)
gmsh.option.setNumber("Mesh.MeshSizeMax", 0.6)

for dim in (2, 3):
    build(dim)
    for version in (2.2, 4.1):
        for binary in (0, 1):
            for mode in ("Plain", "SaveAll", "SaveParametric"):
                options = {} if mode == "Plain" else {mode: 1}
                name = f"{dim}d-{version}-{binary}-{mode}.msh"
                write(name, MshFileVersion=version, Binary=binary, **options)
    write(f"{dim}d-1.msh", MshFileVersion=1)
    write(f"{dim}d-4.0.msh", MshFileVersion=4.0)
    write(f"{dim}d-4.0-parametric.msh", MshFileVersion=4.0, SaveParametric=1)
    for suffix in ("inp", "mesh", "vtk", "su2", "med"):
        write(f"{dim}d.{suffix}")
    for fields in (0, 1, 2):
        write(f"{dim}d-{fields}.bdf", BdfFieldFormat=fields)
write("3d.cgns")
write("3d-binary.vtk", Binary=1)
write("skin.stl", SaveAll=1)
write("skin-binary.stl", SaveAll=1, Binary=1)
write("skin.off", SaveAll=1)
for binary in (0, 1):
    write_views(f"views-{binary}.msh", Binary=binary)
count = len(gmsh.model.mesh.getNodes()[0])
gmsh.model.mesh.renumberNodes(range(1, count + 1), [10**12 - 977 * i for i in range(count)])
write("sparse.msh")

for ghosts in (0, 1):
    build(3)
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", ghosts)
    gmsh.model.mesh.partition(3)
    write(f"partitioned-{ghosts}.msh")
    write(f"partitioned-{ghosts}-binary.msh", Binary=1)
    write(f"partitioned-{ghosts}-2.2.msh", MshFileVersion=2.2)

for shape in ("simplex", "quad", "prism", "hex", "pyramid"):
    for order, incomplete in ((1, 0), (2, 0), (2, 1), (3, 0), (4, 1)):
        build(2 if shape == "quad" else 3, shape)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
        gmsh.model.mesh.setOrder(order)
        write(f"{shape}-{order}-{incomplete}.msh", Binary=order % 2)
        if (order, incomplete) in ((1, 0), (2, 1)):
            write(f"{shape}-{order}-2.2.msh", MshFileVersion=2.2, Binary=1)
            for suffix in ("inp", "bdf"):
                write(f"{shape}-{order}.{suffix}")
        # gmsh leaves prisms and pyramids out of a Medit file.
        if (shape, order, incomplete) in (("simplex", 2, 0), ("quad", 1, 0), ("hex", 1, 0)):
            write(f"{shape}-{order}.mesh")

build(3)
gmsh.model.removePhysicalGroups([(3, 7), (3, 9)])
write("forgotten-volume.msh")
gmsh.model.mesh.clear()
write("unmeshed.msh")
