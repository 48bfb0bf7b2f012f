"""``python -m control_ext``: reduce a physical model and print the report."""

from . import balancing, examples

if __name__ == "__main__":
    print(balancing(examples.shear_building()).report(tol=1e-3))
