"""Multilevel solvers for the matrices of forms, and the topology that they need."""
