"""Solvers side by side: scores, standings, profiles and the page."""
