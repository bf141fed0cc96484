"""`python -m dqeig`."""

from dqeig.cli import main

if __name__ == "__main__":
    main()
