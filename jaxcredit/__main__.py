"""`python -m jaxcredit` is the command line."""

from ._cli.cli import main

main()
