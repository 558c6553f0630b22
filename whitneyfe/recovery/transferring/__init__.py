"""The steps of `transfer`: how two meshes meet, the weights on the new one, and bounds."""
