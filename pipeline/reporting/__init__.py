"""Figures, laid-out tables, findings and the page, from the numbers of `analysis`."""
