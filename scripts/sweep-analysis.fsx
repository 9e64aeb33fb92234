// Runs a sweep, and reads it as Deedle frames: the end of stripping for each current, and the ensemble's voltage.
#load "Common.fsx"

open Deedle
open Common

let results =
    (example "quickstart")
        .Set("electrode.size={x=20,y=20,z=24}")
        .Set("electrode.plating.intensity_per_um2=0.05")
        .Set("reduction=false")
        .With("sweep.parameters.current", [| 5; 15; 45 |])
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
