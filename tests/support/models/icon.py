"""ICON on 1,280 triangles: its output, and a first guess. Only the grid file has coordinates."""

import numpy as np

from tests.support.models.layout import Model, described, write_netcdf
from tests.support.models.nature import between
from tests.support.models.sphere import Icosahedron, unit

MESH = Icosahedron()
CELLS, EDGES = MESH.circumcentres, MESH.edges
NORMALS = unit(np.diff(CELLS.vectors[MESH.edge_triangles], axis=1)[:, 0])
LAYERS = 7
GRID = {"number_of_grid_used": np.int32(1), "uuidOfHGrid": "0c1d2e3f-4a5b-11ee-8c6d-7e8f9a0b1c2d"}
LAYERED = "time height ncells"


def _column(air):
    """Sigma, interface heights and pressure, from the top down."""
    return [values[::-1] for values in air.on_heights(CELLS, LAYERS)]


def _write(path, air, fields):
    """Fields are (dimensions, values, standard name, units); ICON's names are not all CF's."""
    sigma, interfaces, _ = _column(air)
    fields = fields | {
        "qv": (LAYERED, air.humidity(CELLS, sigma), "specific_humidity", "kg kg-1"),
        "z_ifc": ("height_2 ncells", interfaces, "geometric_height_at_half_level_center", "m"),
    }
    levels = described("generalized_height", standard_name="height", axis="Z")
    time = {"standard_name": "time", "units": "day as %Y%m%d.%f", "axis": "T"}
    numbers = np.arange(1.0, LAYERS + 2)
    variables = {
        "time": ("time", 20240115.25, time | {"calendar": "proleptic_gregorian"}),
        "height": ("height", numbers[:-1], levels | {"bounds": "height_bnds"}),
        "height_bnds": ("height bnds", np.c_[numbers[:-1], numbers[1:]], {}),
        "height_2": ("height_2", numbers, levels),
    }
    for name, (dimensions, values, standard_name, units) in fields.items():
        attributes = {
            "standard_name": standard_name,
            "units": units,
            "CDI_grid_type": "unstructured",
            "number_of_grid_in_reference": np.int32(3 if name == "vn" else 1),
        }
        variables[name] = (dimensions, values.astype("f4"), attributes)
    attributes = GRID | {"Conventions": "CF-1.6", "title": "ICON simulation"}
    write_netcdf(path, variables, attributes, "time", "NETCDF4")


class Icon(Model):
    member_files = "icon_ML.{member}.nc"
    grid_file = "icon_grid_R02B02.nc"
    analysed = ("u", "v", "temp", "pres", "qv")
    static = ("z_ifc", "height", "time")
    water = ("qv",)

    def observations(self, air):
        sigma, interfaces, pressure = _column(air)
        return air.observations(CELLS, sigma, pressure, between(interfaces))

    def write_grid(self, folder):
        cell_numbers = np.arange(len(MESH.triangles))[:, None]
        neighbours = MESH.edge_triangles[MESH.triangle_edges].sum(axis=-1) - cell_numbers
        variables = {
            "vertex_of_cell": ("nv cell", MESH.triangles.T + 1, {}),
            "edge_of_cell": ("nv cell", MESH.triangle_edges.T + 1, {}),
            "neighbor_cell_index": ("nv cell", neighbours.T + 1, {}),
            "adjacent_cell_of_edge": ("nc edge", MESH.edge_triangles.T + 1, {}),
            "edge_vertices": ("nc edge", MESH.edge_vertices.T + 1, {}),
            "zonal_normal_primal_edge": ("edge", np.vecdot(NORMALS, EDGES.east), {}),
            "meridional_normal_primal_edge": ("edge", np.vecdot(NORMALS, EDGES.north), {}),
        }
        for dimension, points in [("cell", CELLS), ("edge", EDGES), ("vertex", MESH.vertices)]:
            for word, degrees in [("longitude", points.lon), ("latitude", points.lat)]:
                attributes = {"units": "radian", "standard_name": f"grid_{word}"}
                variables[dimension[0] + word[:3]] = (dimension, np.radians(degrees), attributes)
        attributes = GRID | {"title": "ICON grid description", "global_grid": np.int32(1)}
        write_netcdf(folder / self.grid_file, variables, attributes, kind="NETCDF4")

    def write(self, folder, member, air):
        sigma, _, pressure = _column(air)
        fields = {
            "u": (LAYERED, air.wind(CELLS, sigma, CELLS.east), "eastward_wind", "m s-1"),
            "v": (LAYERED, air.wind(CELLS, sigma, CELLS.north), "northward_wind", "m s-1"),
            "temp": (LAYERED, air.temperature(CELLS, sigma), "air_temperature", "K"),
            "pres": (LAYERED, pressure, "air_pressure", "Pa"),
        }
        _write(self.path(folder, member), air, fields)


class IconFirstGuess(Icon):
    member_files = "icon_fg.{member}.nc"
    flow_tolerance = 0.4  # three normals give a triangle's wind only to first order
    analysed = ("vn", "rho", "theta_v", "qv")

    def write(self, folder, member, air):
        sigma, _, pressure = _column(air)
        warmth = air.temperature(CELLS, sigma) * (1 + 0.6078 * air.humidity(CELLS, sigma))
        exner = (pressure / 1e5) ** (2 / 7)
        normal_wind = air.wind(EDGES, sigma, NORMALS)
        updraught = air.updraught(CELLS, np.linspace(0, 1, LAYERS + 1))
        fields = {
            "rho": (LAYERED, pressure / (287.04 * warmth), "air_density", "kg m-3"),
            "theta_v": (LAYERED, warmth / exner, "virtual_potential_temperature", "K"),
            "vn": ("time height ncells_2", normal_wind, "normal_velocity", "m s-1"),
            "w": ("time height_2 ncells", updraught, "upward_air_velocity", "m s-1"),
        }
        _write(self.path(folder, member), air, fields)
