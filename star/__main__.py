"""`python -m star`, the same as `star`."""

from star.cli.main import main

if __name__ == "__main__":
    main()
