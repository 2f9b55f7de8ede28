"""`python -m twistlab.app.cli`."""

import sys

from twistlab.app.cli import main

sys.exit(main())
