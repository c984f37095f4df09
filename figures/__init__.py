"""One definition of each figure and of a run's summary, for the dashboard, the notebook and the report."""

__all__: list[str] = []
