"""``python -m bayesmob`` is the ``bayesmob`` command."""

from bayesmob.cli import main

if __name__ == "__main__":
    main()
