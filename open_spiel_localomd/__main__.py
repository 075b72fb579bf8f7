"""`python -m open_spiel_localomd` is the `localomd` command."""

import sys

from open_spiel_localomd._cli.solve import main

if __name__ == "__main__":
    sys.exit(main())
