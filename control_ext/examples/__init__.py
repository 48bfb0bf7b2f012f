"""Physical models, built from their equations."""

from .basic import heated_rod, shear_building
from .mechanical import cart_pendulum, truss
from .networks import coupled_bodies, two_masses

__all__ = ["cart_pendulum", "coupled_bodies", "heated_rod", "shear_building", "truss", "two_masses"]
