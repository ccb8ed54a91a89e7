"""ISO 15143-3 (AEMP 2.0): the replies of telematics feeds, from files or fetched."""
