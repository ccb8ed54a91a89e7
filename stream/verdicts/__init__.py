"""Judges a batch's ledger against its plan, and produces its report and alerts."""
