"""Plots, the terminal summary and HTML."""
