/// The cases of tests/reference/dfn, and how far a run lies from PyBaMM's curves there.
module Multibat.Tests.Dfn

open System.IO
open Multibat.Api
open Multibat.Core

let private pouch = "nmc_pouch_cell_BPX"

/// The curve's name, its BPX file, its state of charge, its load, and further keys.
let cases =
    [ "pouch_discharge", pouch, 1.0, "Discharge at 12.5 A", []
      "pouch_cold_charge", pouch, 0.05, "Charge at 25 A", [ "cell.temperature_K=283.15" ]
      "pouch_heat", pouch, 1.0, "Discharge at 37.5 A", [ "thermal.heat_transfer_coefficient=10" ]
      "pouch_sei",
      pouch,
      0.1,
      "Charge at 12.5 A",
      [ "materials.sei={model='reaction-limited',exchange_current=1e-5,resistivity=2e6}" ]
      "pouch_concentrated",
      pouch,
      0.05,
      "Charge at 37.5 A",
      [ "materials.electrolyte.transference_number='0.45-0.12*x/1000+0.01*(x/1000)**2'"
        "materials.electrolyte.thermodynamic_factor='1+0.6*(x/1000)**2'" ]
      "pouch_blend", $"{pouch}_blended_electrode", 1.0, "Discharge at 25 A", []
      "lfp_discharge", "lfp_18650_cell_BPX", 0.98, "Discharge at 2 A", [] ]

/// A full cell of a BPX file, with one model on both sides.
let cell (model: string) (file: string) =
    Case
        .Parse($"edition = 2\nelectrode.model = '{model}'\ncounter_electrode.model = '{model}'")
        .With("materials.bpx", file)

/// By column: the root mean square of the difference at PyBaMM's times, and its largest size after the first second.
/// Those of the SEI are shares of its last value. The grid follows from the geometry, unless a key says otherwise.
let errors (repository: string) (bpx: string -> string) (name, file, charge: float, load: string, keys: string list) =
    let lines =
        File.ReadAllLines(Path.Combine(repository, $"tests/reference/dfn/{name}.csv"))
        |> Array.map _.Split(',')
    let expected = Array.zip lines[0] (lines[1..] |> Array.map (Array.map float) |> Array.transpose) |> Map
    let times = expected["time_s"]
    let steps =
        if name = "pouch_sei" then
            [| $"{load} for 2400 s"; $"Rest for {Array.last times - 2400.0} s" |]
        else
            [| $"{load} for {Array.last times} s" |]
    let case =
        ([ "cell.min_voltage_V=1"; "cell.max_voltage_V=5"; "solver.grid_from='geometry'" ] @ keys
         |> List.fold (fun (known: Case) key -> known.Set key) (cell "porous" (bpx $"bpx/{file}.json")))
            .With("cell.initial_state_of_charge", charge)
            .With("protocol.steps", steps)
    let model = Lab.CellOf case
    let run = Workflow.solve { Options.defaults with Threads = 1 } model (Lab.StepsOf case)
    let scale (column: string) =
        if column = "sei_lithium_mol" then
            (Rating.ofModel model).RealArea.Value / float (Cell.area model.Cell)
        else
            1.0
    Map
        [ for KeyValue(column, values) in expected.Remove("time_s").Remove("discharge_current_A") do
              let found = MathNet.Numerics.Interpolate.Linear(run["time_s"], run[column])
              let unit = if column.StartsWith "sei" then Array.last values else 1.0
              let gaps =
                  Array.map2
                      (fun time value -> time, (scale column * found.Interpolate time - value) / unit)
                      times
                      values
              let largest = gaps |> Array.filter (fun (time, _) -> time > 1.0) |> Array.map (snd >> abs) |> Array.max
              column, (sqrt (gaps |> Array.averageBy (fun (_, gap) -> gap * gap)), largest) ]
