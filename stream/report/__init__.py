"""The pydantic models of what users read: reports, plans and alerts."""
