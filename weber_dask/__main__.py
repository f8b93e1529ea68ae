"""`python -m weber_dask` is the `weber-dask` command."""

from ._cli import main

if __name__ == "__main__":
    main(prog_name="weber-dask")
