"""Many simplices: topology, global spaces, projection, location and clipping."""
