"""The simulator proper. Start at ``cycle.py``; docs/architecture.md has the map."""
