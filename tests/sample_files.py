"""Small data files, written byte by byte from the formats' definitions."""

import io
import struct

import numpy as np

RRNG = """\
[Ions]
Number=3
Ion1=Al
Ion2=Mg
Ion3=O
[Ranges]
Number=4
Range1=26.8000 27.2000 Vol:0.01661 Al:1 Color:33FFFF
Range2=23.8000 24.2000 Vol:0.02324 Mg:1 Color:CC00CC
Range3=11.9000 12.1000 Vol:0.02324 Mg:1 Color:CC00CC
Range4=39.8000 40.2000 Vol:0.05207 O:1 Mg:1 Color:FF0000
"""

RNG = """\
3 4
Aluminium
Al 0.20 1.00 1.00
Mg
Magnesium 0.80 0.00 0.80
O
O 0.00 0.80 1.00
---------- Al Mg O
. 26.8000 27.2000 1 0 0
. 23.8000 24.2000 0 1 0
. 11.9000 12.1000 0 1 0
. 39.8000 40.2000 0 1 1

--- polyatomic extension
1 1
MgO
MgO 1.00 0.00 0.00
---------- MgO
. 39.8000 40.2000 1
"""

ENV = """\
# Surface (m²)
Rev_2.0
3 4
Al\t0.2\t1.0\t1.0
Mg\t0.8\t0.0\t0.8
MgO\t1.0\t0.0\t0.0
Al\t26.8\t27.2\t16.61\t1.0
Mg\t23.8\t24.2\t23.24\t1.0
Mg\t11.9\t12.1\t23.24\t1.0
MgO\t39.8\t40.2\t52.07\t1.0
# Flight length
0.1005
"""


def records(count=60, seed=0):
    """Rows of x, y, z and mass: Al, Mg, MgO and an unranged peak in turn."""
    rng = np.random.default_rng(seed)
    mass = np.resize([27.0, 24.0, 40.0, 50.0], count) + rng.uniform(-0.1, 0.1, count)
    return np.column_stack([rng.uniform(-20, 20, (count, 3)), mass]).astype(np.float32)


def pos(rows):
    return b"".join(struct.pack(">4f", *row) for row in rows)


def epos(rows):
    return b"".join(struct.pack(">9f2i", *row, 500, 4e3, 0, 1.5, -2.5, 17, 1) for row in rows)


def ato(rows, version=3, order="<"):
    body = (struct.pack(f"{order}14f", *row[:3] * 10, row[3], *[0] * 10) for row in rows)
    return struct.pack(f"{order}2i", 0, version) + b"".join(body)


def apt_section(name, unit, values, *, extra=b"", padding=b""):
    payload = np.asarray(values, "<f4").tobytes()
    return (
        struct.pack("<4s2i64s", b"SEC", 148 + len(extra), 2, name.encode("utf-16-le"))
        + struct.pack("<6i", 1, 1, 1, 3, 32, len(payload) // len(values))
        + struct.pack("<32s2q", unit.encode("utf-16-le"), len(values), len(payload + padding))
        + extra
        + payload
        + padding
    )


def apt(rows):
    return (
        struct.pack("<4s2i512s2q", b"APT", 540, 2, b"", 0, len(rows))
        + apt_section("Mass", "Da", rows[:, 3], padding=bytes(12))
        + apt_section("Detector Coordinates", "mm", rows[:, :2])
        + apt_section("Position", "nm", rows[:, :3], extra=bytes(24))
    )


def npy(rows):
    stream = io.BytesIO()
    np.save(stream, rows)
    return stream.getvalue()


def csv(rows):
    return ("x,y,z,m/z\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)).encode()


DATA_WRITERS = {"pos": pos, "epos": epos, "apt": apt, "ato": ato, "npy": npy, "csv": csv}
RANGE_TEXTS = {"rrng": RRNG, "rng": RNG, "env": ENV}


def clustered_records(side=24, seed=0):
    """A cube of aluminium at 8 ions to the cubic nm, with 27 magnesium-rich spheres."""
    rng = np.random.default_rng(seed)
    positions = rng.uniform(0, side, (8 * side**3, 3))
    cell = side / 3
    inside = np.linalg.norm(positions % cell - cell / 2, axis=1) < cell / 4
    solute = rng.random(len(positions)) < np.where(inside, 0.6, 0.015)
    mass = np.where(solute, 24, 27) + rng.normal(0, 0.03, len(positions))
    return np.column_stack([positions, mass]).astype(np.float32)


def write_specimen(path, rows):
    """Write a POS file with its range file beside it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(rows.astype(">f4").tobytes())
    path.with_suffix(".rrng").write_text(RRNG)
    return path


ATOMS = np.array([[12.5, 20.25, 3.75], [14.125, 22.5, 4.25], [30.75, 8.5, 1.5], [5.25, 17.75, 2.5]])
ELEMENTS = ["Fe", "Cu", "Fe", "Fe"]
UPRIGHT_BOX = "pp pp pp\n0 40\n0 40\n0 40"


def atom_rows(row, positions=ATOMS):
    """A line for each atom: i is a shuffled id, t the type and s the element."""
    return "".join(
        row.format(i=(3 * n + 2) % 5 + 1, t=1 + (s == "Cu"), s=s, x=x, y=y, z=z) + "\n"
        for n, ((x, y, z), s) in enumerate(zip(positions, ELEMENTS, strict=True))
    )


def dump(
    names="id type x y z", row="{i} {t} {x} {y} {z}", positions=ATOMS, box=UPRIGHT_BOX, step=0
):
    return (
        f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(positions)}\n"
        f"ITEM: BOX BOUNDS {box}\nITEM: ATOMS {names}\n{atom_rows(row, positions)}"
    )


def yaml_dump(axes="x, y, z", positions=ATOMS, box="  - [ 0, 40 ]\n" * 3):
    rows = atom_rows("  - [ {i} , {t} , {x} , {y} , {z}, 0.5, ]", positions)
    return (
        "---\ncreator: LAMMPS\ntimestep: 0\nnatoms: 4\nboundary: [ p, p, p, p, p, p, ]\n"
        "thermo:\n  - keywords: [ Step, Temp, ]\n  - data: [ 0, 300, ]\n"
        f"box:\n{box}keywords: [ id, type, {axes}, 'c_pe[1]',  ]\ndata:\n{rows}...\n"
    )


def xyz(comment="an alloy", row="{s} {x} {y} {z}", positions=ATOMS):
    return f"{len(positions)}\n{comment}\n{atom_rows(row, positions)}"


PROGRAM_TABLES = {
    "imaris": "\nPosition\n ==================== \n"
    "Position X,Position Y,Position Z,Unit,Category,Collection,Time,TrackID,ID,\n"
    + atom_rows("{x},{y},{z},µm,Spot,Position,1,,{i},", ATOMS + 1)
    + atom_rows("{x},{y},{z},µm,Spot,Position,2,1000000000,1{i},"),
    "trackmate": "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
    + "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame\n" * 2
    + ",,,(quality),(micron),(micron),(micron),(sec),\n"
    + atom_rows("ID1{i},1{i},0,5.5,{x},{y},{z},5.0,10")
    + atom_rows("ID{i},{i},0,5.5,{x},{y},{z},4.5,9", ATOMS + 1),
    "nstorm": "Channel Name\tX\tY\tXc\tYc\tHeight\tFrame\tZ\tZc\n"
    + "Z Rejected\t1\t2\t3\t4\t900\t1\t0\t0\n"
    + atom_rows("647\t1.5\t2.5\t{x}\t{y}\t900\t{i}\t3.5\t{z}", 1000 * ATOMS),
    "elyra": "Index\tFirst Frame\tPosition X [nm]\tPosition Y [nm]\tPosition Z [nm]\tChannel\r\n"
    + atom_rows("{i}\t{t}\t{x}\t{y}\t{z}\t1\r", 1000 * ATOMS)
    + "\0\r\r\nVoxelSizeX : 0.1 µm\r\r\nSizeX : 512\r\r\n\r\nROI List : \r\r\n1 2 3 4\r\n",
}
