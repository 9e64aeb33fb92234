// Structure against performance: how much charge do denser electrodes take at 3C before lithium plates?
#load "Common.fsx"

open Deedle
open Multibat.Api
open Common

let case =
    Case.Default
        .WithSize(16, 16, 50)
        .WithVoxelMicrometres(1.5)
        .WithStoichiometry(0.1)
        .WithProtocol([ Instruction.Lithiate(Load.FromCRate 3.0).UntilPlating() ])
        .WithToleranceVolts(1e-3)
        .WithSweep("electrode.solid_fraction", 0.55, 0.62, 0.7)
        .WithSweep("electrode.seed", 1.0, 2.0)

(run "structure-performance" case).Runs()
|> Frame.aggregateRowsBy
    [ "electrode.solid_fraction" ]
    [ "tortuosity_z"; "surface_area_per_um"; "onset_state_of_charge" ]
    (Stats.mean: Series<int, float> -> float)
|> _.Print()
