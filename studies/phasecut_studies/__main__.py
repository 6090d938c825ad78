"""`python -m phasecut_studies`."""

from .cli import main

main()
