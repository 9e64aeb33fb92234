// Runs a sweep, and reads it as Deedle frames: the end of stripping for each current, and the ensemble's voltage.
#load "Common.fsx"

open Deedle
open Multibat.Core
open Common

let results =
    (example "paper")
        .WithSize(20, 20, 24)
        .WithPlating({ Plating.paper with Intensity = 0.05e12<1 / m^2> })
        .WithoutReduction()
        .WithSweep("parameters.current", 5.0, 15.0, 45.0)
    |> run "sweep-analysis"

let currents = results.Runs().GetColumn<float> "parameters.current"

for run in currents.Keys do
    let steps = results.Timeseries run
    let time, charge, plated = steps?time_s, steps?transferred_charge_Ah, steps?plated_lithium_mol
    let stripped =
        plated
        |> Series.filterValues (fun amount -> amount < 0.01 * Series.firstValue plated)
        |> Series.firstKey
    printfn
        $"""%4.0f{currents[run]} A/m2: stripping ends at %.1f{time[stripped]} s and %.4f{1e9 * charge[stripped]} nAh"""

results.Bands("voltage_V", points = 6).Print()
