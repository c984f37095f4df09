"""Figures shared by the dashboard, notebooks and reports."""
