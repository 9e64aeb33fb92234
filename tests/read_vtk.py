"""Reads an exported series and a legacy file with VTK, and prints the value that it finds at each voxel's centre."""

import json
import math
import sys
from pathlib import Path
from xml.etree import ElementTree

from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

series, legacy, side = Path(sys.argv[1]), sys.argv[2], float(sys.argv[3])


def probe(reader, path, name):
    reader.SetFileName(str(path))
    reader.Update()
    image, values = reader.GetOutput(), []
    nx, ny, nz = (round(end / side) for end in image.GetBounds()[1::2])
    for z in range(nz):
        for y in range(ny):
            for x in range(nx):
                cell = [0, 0, 0]
                assert image.ComputeStructuredCoordinates([(k + 0.5) * side for k in (x, y, z)], cell, [0.0] * 3)
                value = image.GetCellData().GetArray(name).GetValue(image.ComputeCellId(cell))
                values.append(None if math.isnan(value) else value)
    return values


steps = list(ElementTree.parse(series).iter("DataSet"))
found = {name: probe(vtkXMLImageDataReader(), series.parent / steps[-1].get("file"), name) for name in ("phase", "electrolyte_potential_V")}
found["times"] = [float(step.get("timestep")) for step in steps]
found["legacy"] = probe(vtkStructuredPointsReader(), legacy, "phase")
print(json.dumps(found))
