"""`python -m workscape.cli` is the same as `workscape`."""

from .main import main

if __name__ == "__main__":
    main()
