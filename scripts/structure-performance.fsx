// Structure against performance: how much charge do denser electrodes take at 3C before lithium plates?
#load "Common.fsx"

open Deedle
open Multibat.Api
open Common

let case =
    Case.Parse
        """
electrode = { size = { x = 16, y = 16, z = 50 }, voxel_size_um = 1.5 }
cell = { separator_um = 9, initial_stoichiometry = 0.1 }
protocol.steps = ["Lithiate at 3C until plating"]
solver.tolerance_V = 1e-3
sweep = { "electrode.solid_fraction" = [0.55, 0.62, 0.7], "electrode.seed" = [1, 2] }
"""

(run "structure-performance" case).Runs()
|> Frame.aggregateRowsBy
    [ "electrode.solid_fraction" ]
    [ "tortuosity_z"; "surface_area_per_um"; "onset_state_of_charge" ]
    (Stats.mean: Series<int, float> -> float)
|> _.Print()
