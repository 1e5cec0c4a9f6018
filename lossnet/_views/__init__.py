"""Showing answers: tables, plots, the report and progress."""
