"""Reads ISO 15143-3 (AEMP 2.0) telematics feeds, from saved replies or over HTTP."""
