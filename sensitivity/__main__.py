"""Lets ``python -m sensitivity`` stand for the command ``sensitivity``."""

from sensitivity.cli import main

main()
