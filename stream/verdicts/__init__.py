"""From a ledger and a plan to a report and alerts."""
