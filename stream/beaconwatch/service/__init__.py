"""The live service, apart from how events reach it."""
