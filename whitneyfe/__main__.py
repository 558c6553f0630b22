"""`python -m whitneyfe` is the `whitneyfe` command."""

import sys

from .cli import main

sys.exit(main())
