"""`python -m fmcw_lio` is the `fmcw-lio` command."""

from fmcw_lio.cli import main

main()
