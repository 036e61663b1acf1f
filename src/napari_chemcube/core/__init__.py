"""The data model and the machinery that every method stands on."""
