"""Lets ``python -m modeshift`` stand for the command ``modeshift``."""

from modeshift.cli import main

if __name__ == "__main__":
    main()
