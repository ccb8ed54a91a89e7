"""Derives a batch's validated history from its ledger: machine ages, counted failures and the watermark."""
