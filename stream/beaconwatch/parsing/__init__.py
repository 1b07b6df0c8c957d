"""The rules by which text becomes times, ids, numbers and settings, the same in files and in messages."""
