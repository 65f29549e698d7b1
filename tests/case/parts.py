"""Meshes and STEP files for the tests of parts."""

import numpy as np
import trimesh

from cmcfd import Case


def wall_of(path, **keys):
    case = Case({"boundary": {"part": {"wall": str(path), **keys}}, "liquid": {"volume": 0.1}})
    return case.problem.first_setting.supports["part"].wall


def box(low, high):
    return trimesh.creation.box(bounds=[low, high])


def prism(sides, radius=1.0, height=2.0):
    """About the z axis, with its middle at the origin."""
    return trimesh.creation.cylinder(radius, height, sections=sides)


def lathed(profile, sides=48):
    return trimesh.creation.revolve(np.array(profile, float), sections=sides)


def write_step(shape, path, unit="MM"):
    """The shape's lengths are in millimetres, whatever ``unit`` the file has."""
    from OCP.Interface import Interface_Static
    from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer

    STEPControl_Writer()  # the first one declares the settings
    Interface_Static.SetCVal_s("write.step.unit", unit)
    writer = STEPControl_Writer()
    writer.Transfer(shape, STEPControl_AsIs)
    writer.Write(str(path))
    return path


def step_cylinder(radius, base, axis, length):
    from OCP.BRepPrimAPI import BRepPrimAPI_MakeCylinder
    from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt

    return BRepPrimAPI_MakeCylinder(gp_Ax2(gp_Pnt(*base), gp_Dir(*axis)), radius, length).Shape()
