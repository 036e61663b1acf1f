"""The docks, a file each. They gather input and show results; the mathematics is elsewhere."""
