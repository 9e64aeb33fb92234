/// The porous cell against PyBaMM's curves. The voltage's bound is the README's. The others are the figures of
/// docs/validation.md, with room for the rounding of their last digit. The manual gives none for the heat.
module Multibat.Tests.DfnTests

open Expecto
open Multibat.Api.Tests

[<Tests>]
let tests =
    testList
        "PyBaMM"
        [ for (name, file, charge, load, keys) as case in Dfn.cases do
              test name {
                  let data file =
                      try
                          Fixtures.Data file
                      with :? SkipException as absent ->
                          skiptest absent.Message
                  for KeyValue(column, (rms, largest)) in Dfn.errors Fixtures.Repository data case do
                      match column with
                      | "voltage_V" -> Expect.isLessThan rms 0.4e-3 column
                      | "anode_potential_at_separator_V" ->
                          Expect.isLessThan rms 0.335e-3 column
                          Expect.isLessThan largest 0.83e-3 column
                      | "temperature_K" -> Expect.isLessThan largest 0.0195 column
                      | "heat_W" -> Expect.isLessThan rms 0.05 column
                      | "sei_thickness_m" -> Expect.isLessThan largest 0.175e-2 column
                      | "sei_lithium_mol" -> Expect.isLessThan largest 0.265e-2 column
                      | _ -> failtest $"{column} has no bound"
                  let onDefaultGrid = name, file, charge, load, "solver.grid_from='physics'" :: keys
                  for KeyValue(column, (rms, _)) in Dfn.errors Fixtures.Repository data onDefaultGrid do
                      if column.EndsWith "_V" then
                          Expect.isLessThan rms 0.565e-3 $"{column} on the default grid"
              } ]
