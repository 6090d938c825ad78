"""`python -m phasecut_inpaint`."""

from .cli import main

main()
