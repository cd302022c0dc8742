"""The `evosim` command: `main` chooses one of the `commands`, or else the `hydra_program`.

Only this package knows Hydra. It is slow to import, so a command does so only if it needs it.
"""

from evosim.cli import old_pickles

old_pickles.register()
