"""Writes one pattern in many layouts, with libraries that Multibat does not use.

Under good/, a name starts with the value of the pores. The other files have a voxel size or a fault.
"""

import sys
from pathlib import Path

import h5py
import numpy as np
import tifffile
from PIL import Image

root = Path(sys.argv[1])
good = root / "good"
good.mkdir()
z, y, x = np.indices((12, 19, 37))
solid = (x * x + 3 * y + 7 * z * y) % 5 >= 2
labels = solid.astype("u1")


def valued(pore, other, dtype):
    return np.where(solid, other, pore).astype(dtype)


def tiff(name, data, **options):
    tifffile.imwrite(good / name, data, **{"photometric": "minisblack", **options})


def pillow(name, pages, **options):
    pages[0].save(good / name, save_all=True, append_images=pages[1:], **options)


tiff("0_bits.tif", solid)
tiff("-7_int8.tif", valued(-7, 100, "i1"))
tiff("300_uint16_big.tif", valued(300, 11265, "u2"), byteorder=">")
tiff("-300_int16.tif", valued(-300, 300, "i2"), rowsperstrip=5)
tiff("4000000001_uint32.tif", valued(4000000001, 4000000000, "u4"))
tiff("-70000_int32_big.tif", valued(-70000, 1, "i4"), byteorder=">")
tiff("0.5_half.tif", valued(0.5, 1, "f2"))
tiff("0.1_float_big.tif", valued(0.1, 0.2, "f4"), byteorder=">")
tiff("0.1_double.tif", valued(0.1, 0.2, "f8"))
tiff("9_tiles.tif", valued(9, 900, "u2"), tile=(16, 16), compression="zlib")
tiff("9_predictor.tif", valued(9, 900, "u2"), compression="zlib", predictor=True)
tiff("0_bigtiff.tif", labels, bigtiff=True)
tiff("0_bigtiff_big.tif", labels, bigtiff=True, byteorder=">")
tiff("300_imagej_one_directory.tif", valued(300, 2, "u2"), imagej=True, truncate=True, byteorder=">", metadata={"axes": "ZYX"})
tiff("0_rgb.tif", np.stack([labels] * 3, -1), photometric="rgb")
tiff("0_rgb_planar.tif", np.stack([labels] * 3, 1), photometric="rgb", planarconfig="separate")
tiff("0_rgba.tif", np.stack([labels] * 3 + [labels * 0 + 255], -1), photometric="rgb")
pillow("0_lzw.tif", [Image.fromarray(page) for page in labels], compression="tiff_lzw")
pillow("0_packbits.tif", [Image.fromarray(page) for page in labels], compression="packbits")
pillow("0_fax.tif", [Image.fromarray(page) for page in solid], compression="group4")

for kind in ("tif", "png"):
    (good / f"0_{kind}_slices").mkdir()
    for k, page in enumerate(labels):
        Image.fromarray(page).save(good / f"0_{kind}_slices" / f"slice{k}.{kind}")

np.save(good / "0_bool.npy", solid)
np.save(good / "-1_fortran.npy", np.asfortranarray(valued(-1, 1, "i8")))
np.save(good / "2.5_big.npy", valued(2.5, 0, ">f4"))
np.savez(good / "0_plain.npz", scale=np.ones(3), volume=labels)
np.savez_compressed(good / "0_fortran.npz", np.asfortranarray(labels))
valued(-2, 256, ">i2").tofile(good / "-2_big.raw")
with h5py.File(good / "0_gzip.h5", "w") as file:
    file.create_dataset("scan/labels", data=labels, chunks=(5, 8, 8), compression="gzip", shuffle=True)
with h5py.File(good / "300_big.h5", "w") as file:
    file["volume"] = valued(300, 11265, ">u2")
with h5py.File(good / "0_bool.hdf5", "w") as file:
    file["volume"] = solid

tifffile.imwrite(root / "imagej.tif", labels, imagej=True, resolution=(4, 4), metadata={"axes": "ZYX", "unit": "um", "spacing": 0.25})
tifffile.imwrite(root / "stretched.tif", labels, imagej=True, resolution=(1, 1), metadata={"axes": "ZYX", "unit": "micron", "spacing": 2.5})
sizes = {f"PhysicalSize{axis}{part}": value for axis in "XYZ" for part, value in (("", 250), ("Unit", "nm"))}
tifffile.imwrite(root / "ome.tif", labels, ome=True, metadata={"axes": "ZYX", **sizes})
with h5py.File(root / "sized.h5", "w") as file:
    file.create_dataset("volume", data=labels).attrs["element_size_um"] = np.full(3, 0.25, "f4")
tifffile.imwrite(root / "dpi.tif", labels, resolution=(72, 72))
tifffile.imwrite(root / "colour.tif", np.stack([labels, labels, 1 - labels], -1), photometric="rgb")
tifffile.imwrite(root / "channels.tif", np.stack([labels] * 2, 1), imagej=True, metadata={"axes": "ZCYX"})
np.savez(root / "two.npz", a=labels, b=labels * 0 + 1)
with open(root / "huge.npy", "wb") as file:
    np.lib.format.write_array_header_1_0(file, {"descr": "|u1", "fortran_order": False, "shape": (90000,) * 3})
tifffile.imwrite(root / "huge.tif", labels[0], description="ImageJ=1.53\nimages=2000000000\n", metadata=None)

# 2.5 GB, of which only the pattern in its last slices takes room on the disk.
tall = tifffile.memmap(root / "tall.tif", shape=(2500, 1000, 1000), dtype="u1", imagej=True, metadata={"axes": "ZYX"})
tall[-12:, :19, :37] = labels
tall.flush()
