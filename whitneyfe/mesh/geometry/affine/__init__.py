"""Straight cells."""
