"""The parts of a mesh that its groups name: their faces, orientation, regions and meshes."""
