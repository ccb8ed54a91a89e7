"""What users read: reports, plans and alerts, as pydantic models."""
