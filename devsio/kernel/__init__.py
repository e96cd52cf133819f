"""The simulator proper. Start at ``cycle.py``; docs/architecture.md has the map."""

from devsio.kernel import cycle as _cycle

COMPILED = not _cycle.__file__.endswith((".py", ".pyc"))
