"""Objectives and limits, minimised with optax."""
