"""What goes into a pyvista scene: fields, supports and meshes, and the shapes they are made of."""
