"""Lets ``python -m modeshift`` stand for the command ``modeshift``."""

from modeshift.shadowing import leave_working_folder_off_path

if __name__ == "__main__":
    leave_working_folder_off_path()  # before any other import, for which a user's file could be taken

    from modeshift.cli import main

    main()
