"""Write a unit cube, square and interval in each of Netgen's modes, into the given folder.

The side x = 0 is called "left", and the inside "steel".
"""

import os
import sys

from netgen import csg, geom2d, meshing, occ

os.chdir(sys.argv[1])

box = occ.Box((0, 0, 0), (1, 1, 1)).mat("steel")
box.faces.Min(occ.X).name = "left"
box.faces.Min(occ.X).edges.Min(occ.Y).name = "wire"
mesh = occ.OCCGeometry(box).GenerateMesh(maxh=0.6)
mesh.Save("3d-occ.vol")
mesh.Save("3d-occ.vol.gz")
mesh.Export("3d.inp", "Abaqus Format")
mesh.Export("3d-1.msh", "Gmsh Format")
mesh.Export("3d-2.msh", "Gmsh2 Format")
mesh.Export("skin.stl", "STL Format")
mesh.SecondOrder()
mesh.Save("3d-second.vol")

layer = meshing.BoundaryLayerParameters(boundary="left", thickness=[0.1], disable_curving=False)
occ.OCCGeometry(box).GenerateMesh(maxh=0.6, boundary_layers=[layer]).Save("3d-layer.vol")

geometry = csg.CSGeometry()
left = csg.Plane(csg.Pnt(0, 0, 0), csg.Vec(-1, 0, 0)).bc("left")
geometry.Add((csg.OrthoBrick(csg.Pnt(-1, 0, 0), csg.Pnt(1, 1, 1)) * left).mat("steel"))
geometry.GenerateMesh(maxh=0.6).Save("3d-csg.vol")

face = occ.Rectangle(1, 1).Face()
face.name = "steel"
face.edges.Min(occ.X).name = "left"
occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=0.4).Save("2d-occ.vol")
occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=0.4, quad_dominated=True).Save("2d-quad.vol")
occ.OCCGeometry(face).GenerateMesh(maxh=0.4).Save("2d-surface.vol")

spline = geom2d.SplineGeometry()
spline.AddRectangle((0, 0), (1, 1), bcs=["wall", "right", "wall", "left"])
spline.SetMaterial(1, "steel")
mesh = spline.GenerateMesh(maxh=0.4)
mesh.Save("2d-spline.vol")
mesh.SecondOrder()
mesh.Save("2d-second.vol")

mesh = meshing.Mesh(dim=1)
points = [mesh.Add(meshing.MeshPoint(meshing.Pnt(x, 0, 0))) for x in (0, 0.25, 1)]
steel = mesh.AddRegion("steel", dim=1)
for i in range(2):
    mesh.Add(meshing.Element1D(points[i : i + 2], index=steel))
mesh.Add(meshing.Element0D(points[0], index=mesh.AddRegion("left", dim=0)))
mesh.Save("1d.vol")
