"""Summaries, tables, plots and reports of runs."""
