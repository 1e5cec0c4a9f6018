"""`python -m lossnet`."""

from lossnet._cli import main

if __name__ == "__main__":
    main()
