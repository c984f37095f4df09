"""The dashboard, the offline API page, and each run's figures and report."""

from .routes import dashboard_router

__all__ = ["dashboard_router"]
