"""Turns files, topics, telematics feeds and the simulator's fleet into events."""
