"""Physical models, built from their equations."""

from .basic import heated_rod, shear_building
from .mechanical import cart_pendulum, truss
from .meshes import convection_diffusion, heated_cube, membrane
from .networks import coupled_bodies, two_masses

__all__ = [
    "cart_pendulum",
    "convection_diffusion",
    "coupled_bodies",
    "heated_cube",
    "heated_rod",
    "membrane",
    "shear_building",
    "truss",
    "two_masses",
]
