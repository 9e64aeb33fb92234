module Multibat.Tests.DfnTests

open Expecto
open Multibat.Api.Tests

[<Tests>]
let tests =
    testList
        "PyBaMM"
        [ for (name, _, _, _, _) as case in Dfn.cases do
              test name {
                  let data file =
                      try
                          Fixtures.Data file
                      with :? SkipException as absent ->
                          skiptest absent.Message
                  for KeyValue(column, (rms, largest)) in Dfn.errors Fixtures.Repository data case do
                      match column with
                      | "temperature_K" -> Expect.isLessThan largest 0.1 column
                      | "heat_W" -> Expect.isLessThan rms 0.05 column
                      | "sei_thickness_m"
                      | "sei_lithium_mol" -> Expect.isLessThan largest 0.01 column
                      | _ -> Expect.isLessThan rms 1e-3 column
              } ]
