"""`python -m bci_server` is `bci`."""

from bci_server.cli import main

if __name__ == "__main__":
    main()
