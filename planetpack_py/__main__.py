"""`python -m planetpack_py` is the `planetpack` program."""

import sys

from planetpack_py.shell.main import main

if __name__ == "__main__":
    sys.exit(main())
