"""Writes one random volume in layouts that a seed draws, with libraries that Multibat does not use.

volume.raw holds its labels 0 to 3. layouts.json says of each file which values stand for them, which channel holds
them, and, if Multibat may refuse the layout, the words that name the cause.
"""

import gzip
import json
import random
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import scipy.io
import tifffile
import vtk
from PIL import Image
from vtk.util.numpy_support import numpy_to_vtk

root, seed, count = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
draw = random.Random(seed)
SHAPE = (11, 18, 35)
TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]

# Noise, which no filter can pack, beside a plain region, whose chunks need not be written.
labels = np.random.default_rng(seed).integers(0, 4, SHAPE, dtype="u1")
labels[:5, :9] = 2
labels.tofile(root / "volume.raw")


def chance(share=0.5):
    return draw.random() < share


def valued(entry, types):
    """The volume in one of the types, with four values that need all of its bytes."""
    kind = np.dtype(draw.choice(types))
    if kind.kind == "f":
        values = [-1.5, 0.25, 3, 1024]
    else:
        limits = np.iinfo(kind)
        values = draw.sample(range(max(limits.min, -2**40), min(limits.max, 2**40) + 1), 4)
    entry.update(values=values, about=str(kind))
    return np.array(values, kind)[labels]


def with_channels(entry, data, axis):
    """The volume as one of two or three channels; the others hold it mirrored."""
    channels = draw.choice([2, 3])
    entry["channel"] = draw.randrange(channels)
    return np.stack([data if k == entry["channel"] else data[::-1, ::-1] for k in range(channels)], axis)


def big_endian(data):
    return data.astype(data.dtype.newbyteorder(">"))


def hdf5(path, entry):
    data = valued(entry, TYPES)
    if chance(0.2):
        data = with_channels(entry, data, draw.choice([0, 3]))
    options = {}
    if chance(0.85):
        options["chunks"] = tuple(draw.randint(1, min(size, draw.choice([2, 8, 40]))) for size in data.shape)
        options["maxshape"] = tuple(draw.choice([size, size, size + draw.randint(1, 30), None]) for size in data.shape)
        options["compression"] = draw.choice([None, "gzip", "lzf", "lzf"])
        options.update(shuffle=chance(), fletcher32=chance(0.3))
        if chance(0.15) and data.dtype.kind != "f":
            options.update(scaleoffset=0, fletcher32=False)
        if chance(0.05) and np.prod(options["chunks"]) >= 64:
            options["compression"], entry["refusal"] = "szip", "szip"
    data = big_endian(data) if chance(0.25) else data
    if "scaleoffset" in options and not data.dtype.isnative and "refusal" not in entry:
        entry["refusal"] = "scale-offset"
    layout = {"libver": draw.choice(["earliest", "v108", "v110", "latest"])}
    layout["userblock_size"] = draw.choice([0, 0, 1024])
    entry["about"] += f" {data.dtype.str} {options} {layout}"
    with h5py.File(path.with_suffix(".h5"), "w", **layout) as file:
        if "channel" not in entry and chance(0.4) and data.dtype.isnative:
            stored = file.create_dataset("a/b", data.shape, data.dtype, fillvalue=entry["values"][2], **options)
            stored[5:], stored[:5, 9:] = data[5:], data[:5, 9:]
        else:
            file.create_dataset("volume", data=data, **options)


def tiff(path, entry):
    flavour = draw.choice(["shaped", "shaped", "imagej", "ome", "plain"])
    data = valued(entry, ["u1", "u2", "f4"] if flavour == "imagej" else TYPES[:6] + TYPES[8:])
    options = {"byteorder": draw.choice("<>"), "photometric": "minisblack"}
    axes = "ZYX"
    if flavour != "plain" and chance(0.4):
        axis = draw.choice([0, 1])
        data = with_channels(entry, data, axis)
        axes = ("TZYX" if flavour == "imagej" or chance() else "CZYX") if axis == 0 else "ZCYX"
    options.update({"imagej": {"imagej": True}, "ome": {"ome": True}}.get(flavour, {}))
    if flavour == "plain":
        options["metadata"] = None
    elif chance() or (flavour != "shaped" and data.ndim == 4):
        options["metadata"] = {"axes": axes}
    if flavour != "imagej":
        options["bigtiff"] = chance(0.3)
    if flavour in ("shaped", "imagej") and chance(0.2):
        options["truncate"] = True
    else:
        options["compression"] = draw.choice([None, "zlib", "zlib", "zlib", "lzma"])
        if options["compression"] == "lzma":
            entry["refusal"] = "compression 34925"
        options["predictor"] = options["compression"] is not None and data.dtype.kind != "f" and chance()
        if flavour == "shaped" and data.ndim == 3 and chance(0.4):
            options.update(volumetric=True, tile=draw.choice([(4, 16, 16), (16, 16, 32), (1, 32, 16)]))
        elif flavour != "imagej" and chance(0.4):
            options["tile"] = (16, draw.choice([16, 32, 48]))
        else:
            options["rowsperstrip"] = draw.randint(1, 20)
    entry["about"] += f" {data.shape} {options}"
    tifffile.imwrite(path.with_suffix(".tif"), data, **options)


def matlab(path, entry):
    data = valued(entry, TYPES)
    data = (with_channels(entry, data, 0) if chance(0.2) else data).T
    others = {"title": "a scan", "size": np.ones((1, 3)), "cells": np.array([1, "x"], object)}
    variables = {"scan": {**others, "labels": data, "after": 1}} if chance(0.3) else {**others, "v": data, "after": 1}
    scipy.io.savemat(path.with_suffix(".mat"), variables, do_compression=chance())


def numpy(path, entry):
    data = valued(entry, TYPES + ["f2"])
    data = with_channels(entry, data, draw.choice([0, 3])) if chance(0.3) else data
    data = big_endian(data) if chance(0.3) else data
    data = np.asfortranarray(data) if chance() else data
    draw.choice([np.save, np.savez, np.savez_compressed])(path, data)


def image_data(entry):
    data = valued(entry, TYPES[:6] + TYPES[8:])
    data = with_channels(entry, data, 3) if chance(0.2) else data
    image, array = vtk.vtkImageData(), numpy_to_vtk(data.reshape(labels.size, -1), deep=True)
    array.SetName("labels")
    return image, array


def vtk_image(path, entry):
    image, array = image_data(entry)
    on_cells = chance()
    image.SetDimensions([size + on_cells for size in SHAPE[::-1]])
    values = image.GetCellData() if on_cells else image.GetPointData()
    legacy = chance(0.4)
    as_field = chance(0.3) or (legacy and array.GetDataTypeAsString() == "unsigned char")
    (values.AddArray if as_field else values.SetScalars)(array)
    if legacy:
        writer = vtk.vtkStructuredPointsWriter()
        writer.SetFileType(draw.choice([1, 2]))
    else:
        writer = vtk.vtkXMLImageDataWriter()
        writer.SetDataMode(draw.randrange(3))
        writer.SetEncodeAppendedData(chance())
        writer.SetCompressorType(draw.choice([0, 1, 1, 2]))
        writer.SetHeaderType(draw.choice([32, 64]))
        writer.SetByteOrder(draw.randrange(2))
        writer.SetBlockSize(4096)
        if writer.GetCompressor() and writer.GetCompressor().IsA("vtkLZ4DataCompressor"):
            entry["refusal"] = "LZ4"
    writer.SetFileName(str(path.with_suffix(".vtk" if legacy else ".vti")))
    writer.SetInputData(image)
    writer.Write()


def meta_image(path, entry):
    image, array = image_data(entry)
    image.SetDimensions(SHAPE[::-1])
    image.GetPointData().SetScalars(array)
    writer = vtk.vtkMetaImageWriter()
    entry["file"] = path.name + draw.choice([".mhd", ".mha"])
    writer.SetFileName(str(root / entry["file"]))
    writer.SetCompression(chance())
    writer.SetInputData(image)
    writer.Write()


def nrrd(path, entry):
    data = valued(entry, TYPES[:6] + TYPES[8:])
    data = with_channels(entry, data, draw.choice([0, 3])) if chance(0.2) else data
    sizes = " ".join(map(str, data.shape[::-1]))
    kind = {"float32": "float", "float64": "double"}.get(data.dtype.name, data.dtype.name)
    plain = f"NRRD0004\ntype: {kind}\ndimension: {data.ndim}\nsizes: {sizes}\nendian: little\nencoding: raw\n\n"
    entry["file"] = path.name + draw.choice([".nrrd", ".nhdr"])
    encoding, order = draw.choice([("ascii", "little")] + [(e, o) for e in ("raw", "gzip") for o in ("little", "big")])
    command = ["teem-unu", "save", "-f", "nrrd", "-e", encoding, "-en", order, "-o", entry["file"]]
    subprocess.run(command, input=plain.encode() + data.tobytes(), cwd=root, check=True)


def mrc(path, entry):
    data = valued(entry, ["i1", "i2", "u2", "f4"])
    data = with_channels(entry, data, 0) if chance(0.2) else data
    with mrcfile.new(path.with_suffix(".mrc")) as file:
        file.set_data(big_endian(data) if chance(0.3) else data)
        file.set_extended_header(np.zeros(draw.choice([0, 100]), "u1"))


def amira(path, entry):
    """No library here writes this format."""
    codec = draw.choice(["", "HxZip", "HxByteRLE", "text"])
    data = valued(entry, ["u1"] if codec == "HxByteRLE" else ["u1", "u2", "i2", "f4"])
    kind = {"uint8": "byte", "uint16": "ushort", "int16": "short", "float32": "float"}[data.dtype.name]
    order = "ASCII" if codec == "text" else draw.choice(["BINARY", "BINARY-LITTLE-ENDIAN"])
    body = (big_endian(data) if order == "BINARY" else data).tobytes()
    if codec == "text":
        body = " \n".join(map(str, data.ravel())).encode()
    elif codec == "HxZip":
        body = zlib.compress(body)
    elif codec:
        runs = [body[at:at + 127] for at in range(0, len(body), 127)]
        body = b"".join(bytes([len(r), r[0]]) if len(set(r)) == 1 else bytes([128 + len(r)]) + r for r in runs)
    packing = f"({codec},{len(body)})" if codec.startswith("Hx") else ""
    header = (
        f"# AmiraMesh {order} 2.1\n\ndefine Lattice 35 18 11\n\nParameters {{\n    BoundingBox 0 34 0 17 0 10,\n"
        f'    CoordType "uniform"\n}}\n\nLattice {{ {kind} Labels }} @1{packing}\n\n# Data section follows\n@1\n'
    )
    path.with_suffix(".am").write_bytes(header.encode() + body + b"\n")


def slices(path, entry):
    kind = draw.choice(["png", "tif", "bmp"])
    palette = chance(0.4)
    data = valued(entry, ["u1"] if palette or kind == "bmp" else ["u1", "u2"])
    data = with_channels(entry, data, 0) if chance(0.2) else data[None]
    colours = [draw.randrange(256) for _ in range(768)]
    entry["about"] += f" {kind} {palette}"
    path.mkdir()
    for channel, z in np.ndindex(data.shape[:2]):
        picture = Image.fromarray(data[channel, z])
        if palette:
            picture.putpalette(colours)
        picture.save(path / f"scan2_z{z}_c{channel}.{kind}")


def pack(entry):
    """Zips a file with what belongs to it, or gzips it."""
    name = entry["file"]
    parts = [part for part in root.glob(name.split(".")[0] + "*")]
    if len(parts) == 1 and parts[0].is_file() and chance():
        entry["file"] += ".gz"
        (root / entry["file"]).write_bytes(gzip.compress(parts[0].read_bytes()))
        return
    entry["file"] += ".zip"
    with zipfile.ZipFile(root / entry["file"], "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "A scan.")
        archive.writestr("__MACOSX/._" + name, "")
        for file in [inner for part in parts for inner in (part.iterdir() if part.is_dir() else [part])]:
            archive.write(file, "scan" / file.relative_to(root))


writers = [hdf5] * 6 + [tiff] * 4 + [matlab, numpy, vtk_image, vtk_image, meta_image, nrrd, mrc, amira, slices]
entries = []
for number in range(count):
    entry = {}
    writers[number % len(writers)](root / f"n{number:05}", entry)
    entry.setdefault("file", next(root.glob(f"n{number:05}*")).name)
    if chance(0.1):
        pack(entry)
    entries.append(entry)
(root / "layouts.json").write_text(json.dumps(entries))
