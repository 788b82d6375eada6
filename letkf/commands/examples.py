"""`letkf init`: the example namelists that come with the package."""

from pathlib import Path

from letkf.diagnostics.terminal import format_table
from letkf.errors import InputError, did_you_mean

_PACKAGE = Path(__file__).parents[1]


def init(name: str | None) -> None:
    """Write one example into the current folder, or list them all."""
    # A wheel has them inside the package; a checkout, beside it.
    folder = next(
        path for path in (_PACKAGE / "namelists", _PACKAGE.parent / "namelists") if path.is_dir()
    )
    examples = {
        path.stem: path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.nml"))
    }
    if name is None:
        print(
            format_table(
                [
                    ("example", "what it is"),
                    *(
                        (key, text.partition("\n")[0].lstrip("! "))
                        for key, text in examples.items()
                    ),
                ]
            )
        )
        return
    name = name.removesuffix(".nml")
    if name not in examples:
        raise InputError(
            f"There is no example '{name}'.{did_you_mean(name, examples)} `letkf init` lists them."
        )
    target = Path(f"{name}.nml")
    if target.exists() and target.read_bytes() != examples[name].encode():
        raise InputError(f"{target} exists and differs from the example. Move it away first.")
    target.write_text(examples[name], encoding="utf-8")
    print(f"Wrote {target}. Run it with: mpirun -n 2 python -m letkf.cycle {target}")
