"""Run the command line from a checkout: ``python cli.py --help``."""

from stddb.commands.main import main

if __name__ == "__main__":
    main()
