"""``python -m stddb`` is the ``stddb`` command."""

from stddb.commands.main import main

if __name__ == "__main__":
    main()
