"""Gene networks, eQTL mapping and simulators."""
