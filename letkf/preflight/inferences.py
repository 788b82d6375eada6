"""A line for each thing that was understood of the ensemble's files without being told."""

from collections.abc import Iterator

from letkf.grid.fields import Mesh
from letkf.io.ensembles.layout import Layout


def _names_on(layout: Layout, mesh: Mesh) -> str:
    """The variables that lie on a mesh."""
    fields = layout.grid.fields
    return ", ".join(
        name for name in layout.described if name in fields and fields[name].mesh is mesh
    )


def _grids(layout: Layout) -> Iterator[str]:
    arrangements = (layout.arrangements[name] for name in layout.grid.fields)
    for columns in {p.columns.mesh: p.columns for p in arrangements}.values():
        mesh, units = columns.mesh, f" in {columns.length_units}" * bool(columns.length_units)
        origin = ", ".join(
            name + " of grid.file" * (name in layout.from_grid_file) for name in columns.coordinates
        )
        space = "on the sphere" if columns.sphere else f"on a {'plane' if mesh.y.any() else 'line'}"
        origin += ", which state no units and are taken for radians" * columns.taken_for_radians
        size = " × ".join(map(str, mesh.array_shape))
        yield f"The {size} columns of {_names_on(layout, mesh)} lie {space}{units}, by {origin}."


def _levels(layout: Layout) -> Iterator[str]:
    grid, alike = layout.grid, dict[str, list[str]]()
    for name in (name for name in layout.described if name in grid.fields):
        levels, arrangement = grid.fields[name].levels, layout.arrangements[name]
        text = f"{levels.count} along {arrangement.level_dim}, with no position"
        if levels.placed and arrangement.coordinate:
            text = f"{levels.count} of {grid.vertical}, by {arrangement.coordinate.origin}"
        if levels.layer:
            text += ", which takes {:g} to {:g} ".format(*levels.layer)
            text += "Pa" if grid.vertical == "pressure" else "m upwards"
        alike.setdefault(text if levels.placed or levels.count > 1 else "none", []).append(name)
    for text, names in alike.items():
        yield f"The levels of {', '.join(names)}: {text}."


def layout_inferences(layout: Layout) -> list[str]:
    """The dimension that counts members, the grids and the vertical coordinates."""
    members = [f"The dimension {dim} counts the members." for dim in layout.member_dims]
    model = [f"The files are {layout.convention.name}'s."] * bool(layout.convention.name)
    if layout.takes_defaults:
        model += [f"The variables that are analysed: {', '.join(layout.shapes)}."]
    model += [
        f"{name} is computed as {layout.convention.variables[name].formula[0]}."
        for name in layout.shapes
        if name in layout.made
    ]
    model += layout.mending.descriptions()
    return [*model, *members, *_grids(layout), *_levels(layout)]
