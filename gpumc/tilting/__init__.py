"""Importance sampling of the tails of one sum."""
