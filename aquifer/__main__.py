"""This makes ``python -m aquifer`` run the command line."""

from aquifer.cli import main

if __name__ == "__main__":
    main()
