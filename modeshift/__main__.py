from modeshift.cli import main

main()
