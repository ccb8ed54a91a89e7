"""A batch's evidence: what was received, and what of it is believed."""
