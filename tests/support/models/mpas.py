"""An MPAS-Atmosphere restart on 642 Voronoi cells, with the mesh in a static file."""

import numpy as np

from tests.support.models.layout import Model, characters, described, write_netcdf
from tests.support.models.nature import between
from tests.support.models.sphere import Icosahedron, unit

MESH = Icosahedron()
CELLS, CELLS_ON_EDGE = MESH.vertices, MESH.edge_vertices
NORMALS = unit(CELLS.vectors[CELLS_ON_EDGE[:, 1]] - CELLS.vectors[CELLS_ON_EDGE[:, 0]])
LAYERS, RADIUS = 8, 6371229.0
ATTRIBUTES = {
    "model_name": "mpas",
    "core_name": "atmosphere",
    "source": "MPAS",
    "Conventions": "MPAS",
    "on_a_sphere": "YES",
    "sphere_radius": RADIUS,
    "is_periodic": "NO",
}


class Mpas(Model):
    member_files = "restart.{member}.nc"
    grid_file = "x1.642.static.nc"
    analysed = ("u", "uReconstructZonal", "uReconstructMeridional", "theta", "rho", "qv")
    static = ("zgrid", "zz", "pressure_base", "xtime")
    water = ("qv", "qr")

    def observations(self, air):
        sigma, interfaces, pressure = air.on_heights(CELLS, LAYERS)
        surface = air.surface_pressure(CELLS)
        return air.observations(CELLS, sigma, pressure, between(interfaces), surface)

    def write_grid(self, folder):
        variables = {
            "cellsOnEdge": ("nEdges TWO", CELLS_ON_EDGE + 1, {"units": "-"}),
            "verticesOnEdge": ("nEdges TWO", MESH.edge_triangles + 1, {"units": "-"}),
            "cellsOnVertex": ("nVertices vertexDegree", MESH.triangles + 1, {"units": "-"}),
            "nEdgesOnCell": ("nCells", np.bincount(CELLS_ON_EDGE.ravel()), {"units": "-"}),
            "edgeNormalVectors": ("nEdges R3", NORMALS, {"units": "unitless"}),
            "bdyMaskCell": ("nCells", np.zeros(CELLS.shape, int), {"units": "-"}),
            "bdyMaskEdge": ("nEdges", np.zeros(MESH.edges.shape, int), {"units": "-"}),
            "ter": ("nCells", self.state().terrain(CELLS), described("terrain height", "m")),
        }
        for kind, dimension, points in [
            ("Cell", "nCells", CELLS),
            ("Edge", "nEdges", MESH.edges),
            ("Vertex", "nVertices", MESH.circumcentres),
        ]:
            variables[f"lat{kind}"] = (dimension, np.radians(points.lat), {"units": "rad"})
            variables[f"lon{kind}"] = (dimension, np.radians(points.lon % 360), {"units": "rad"})
            for axis, values in zip("xyz", points.vectors.T, strict=True):
                variables[f"{axis}{kind}"] = (dimension, RADIUS * values, {"units": "m"})
        write_netcdf(folder / self.grid_file, variables, ATTRIBUTES)

    def write(self, folder, member, air):
        sigma, interfaces, pressure = air.on_heights(CELLS, LAYERS)
        humidity, temperature = air.humidity(CELLS, sigma), air.temperature(CELLS, sigma)
        ratio = humidity / (1 - humidity)
        moisture = 1 + ratio * 461.6 / 287
        theta = temperature * (1e5 / pressure) ** (2 / 7)
        density = pressure / (287 * temperature * moisture)
        base_pressure = 1e5 * np.exp(-between(interfaces) / 7300)
        squeeze = np.broadcast_to(16000 / (16000 - interfaces[0]), density.shape)
        updraught = air.updraught(CELLS, np.linspace(1, 0, LAYERS + 1))
        at_cells = {
            "theta": (theta, "K"),
            "theta_m": (theta * moisture, "K"),
            "rho": (density, "kg m^{-3}"),
            "rho_zz": (density / squeeze, "kg m^{-3}"),
            "qv": (ratio, "kg kg^{-1}"),
            "qr": (air.condensate("rain", CELLS, sigma), "kg kg^{-1}"),
            "pressure_base": (base_pressure, "Pa"),
            "pressure_p": (pressure - base_pressure, "Pa"),
            "uReconstructZonal": (air.wind(CELLS, sigma, CELLS.east), "m s^{-1}"),
            "uReconstructMeridional": (air.wind(CELLS, sigma, CELLS.north), "m s^{-1}"),
        }
        speed = {"units": "m s^{-1}"}
        variables = {
            "xtime": ("Time StrLen", characters("2024-01-15_00:00:00", 64), {}),
            "zgrid": ("nCells nVertLevelsP1", interfaces.T, {"units": "m MSL"}),
            "zz": ("nCells nVertLevels", squeeze.T, {"units": "unitless"}),
            "u": ("Time nEdges nVertLevels", air.wind(MESH.edges, sigma, NORMALS).T, speed),
            "w": ("Time nCells nVertLevelsP1", updraught.T, speed),
            "surface_pressure": ("Time nCells", air.surface_pressure(CELLS), {"units": "Pa"}),
        }
        for name, (values, units) in at_cells.items():
            variables[name] = ("Time nCells nVertLevels", values.T, {"units": units})
        write_netcdf(self.path(folder, member), variables, ATTRIBUTES, "Time")
