import pytest

import multibat

multibat.options.progress = multibat.options.notes = False


@pytest.fixture
def anode():
    return {
        "edition": 2,
        "electrode": {
            "size": {"x": 12, "y": 14, "z": 24},
            "voxel_size_um": 1,
            "solid_fraction": 0.6,
            "particle_radius_um": 5,
        },
        "cell": {"initial_state_of_charge": 0.1},
        "solver": {"cell_size_um": 2},
        "parameters": {"rate": 2},
        "protocol": {"steps": ["Lithiate at {rate}C for 180 s"]},
    }


@pytest.fixture
def porous(anode):
    layer = {"thickness_um": 60, "solid_fraction": 0.6, "particle_radius_um": 5, "transport_efficiency": 0.2}
    return {**anode, "electrode": {"model": "porous", **layer}, "solver": {}}
