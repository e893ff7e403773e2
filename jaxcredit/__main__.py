"""`python -m jaxcredit` is the command line."""

from ._app.cli import main

main()
