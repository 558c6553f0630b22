"""The base classes of `Mesh`, each with the members that do one job."""
