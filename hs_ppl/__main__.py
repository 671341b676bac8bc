"""``python -m hs_ppl`` is ``hs-ppl``."""

from hs_ppl.cli import main

if __name__ == "__main__":
    main(prog_name="hs-ppl")
