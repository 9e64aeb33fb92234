// Maps the onset of plating over C-rate and temperature on 400 points with a reduced model, and checks it against
// the full model at 5 points that it was not trained on.
#load "Common.fsx" "Figures.fsx"

open Deedle
open Multibat.Api
open Common
open Figures

let case =
    let whole = (example "onset-map").WithParameter("rate", 2.0).WithKelvin(298.0).WithoutReduction()
    if small then whole.WithSize(10, 10, 30).WithVoxelMicrometres 2.0 else whole

let map =
    case
        .WithReductionOver("parameters.rate", 1.0, 4.0)
        .WithReductionOver("cell.temperature_K", 278.0, 316.0)
        .WithSweepOver("cell.temperature_K", 278.0, 316.0, 20)
        .WithSweepOver("parameters.rate", 1.0, 4.0, 20)
    |> run "onset-map"
    |> _.Runs()

let rates, temperatures, onsets =
    map.GetColumn<float> "parameters.rate", map.GetColumn<float> "cell.temperature_K", map?onset_state_of_charge

[ for k, row in List.indexed [ 0; 4; 8; 12; 16; 19 ] ->
      { Name = $"{temperatures[20 * row]} K"
        Mark = Line
        Colour = k
        Points = [ for id in 20 * row .. 20 * row + 19 -> rates[id], 100.0 * onsets[id] ] } ]
|> save (output "onset-map" + ".svg") ("C-rate (1/h)", "State of charge at the onset of plating (%)") false

let warnings = map.GetColumn<string> "warning"
printfn $"{onsets.ValueCount} of {map.RowCount} points plate; {warnings.ValueCount} carry a warning."

// Training takes corners and Halton points, none of which lies on these.
for id in [ 43; 117; 208; 271; 356 ] do
    let full = case.WithParameter("rate", rates[id]).WithKelvin(temperatures[id]) |> run $"onset-check-{id}"
    let truth = full.Runs()?onset_state_of_charge |> Series.firstValue
    printfn
        $"%.2f{rates[id]}C at %.0f{temperatures[id]} K: %.2f{100.0 * onsets[id]} %% reduced, \
          %.2f{100.0 * truth} %% full"
    if abs (onsets[id] - truth) > 0.01 then
        failwith "The reduced model misses the onset by more than 1 % state of charge."
