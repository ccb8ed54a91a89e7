"""Files, telematics feeds and the simulator, all turned into events."""
