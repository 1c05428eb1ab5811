"""The command line as a job runs it: the same program, which also names each long step."""

from bayesrepair._progress import name_long_steps
from bayesrepair.cli import main

if __name__ == "__main__":
    name_long_steps()
    main()
