"""`python -m bayesrepair` is the `bayesrepair` command."""

from bayesrepair.cli import main

if __name__ == "__main__":
    main()
