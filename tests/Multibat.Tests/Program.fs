module Multibat.Tests.Program

open System
open System.Reflection
open Expecto
open Expecto.Impl

/// .ci/run sets this, as it installs all that the tests need but the data that may not be committed.
let strict = Environment.GetEnvironmentVariable "MULTIBAT_NO_SKIPS" = "1"

/// Each public method of a C# class whose name ends in "Tests" is a test.
[<Tests>]
let facade =
    testList
        "Facade"
        [ for owner in
              typeof<Multibat.Api.Tests.SkipException>.Assembly.ExportedTypes
              |> Seq.filter _.Name.EndsWith("Tests") do
              for method in owner.GetMethods(BindingFlags.Public ||| BindingFlags.Static) do
                  testCase $"{owner.Name}.{method.Name}" (fun () ->
                      try
                          match method.Invoke(null, BindingFlags.DoNotWrapExceptions, null, [||], null) with
                          | :? Threading.Tasks.Task as work -> work.GetAwaiter().GetResult()
                          | _ -> ()
                      with :? Multibat.Api.Tests.SkipException as skip ->
                          if strict && not skip.DataIsAbsent then
                              failtest $"it may not be skipped here: {skip.Message}"
                          skiptest skip.Message) ]

[<EntryPoint>]
let main arguments =
    let closing = ref "0 passed, 0 failed"
    let summary _ (found: TestRunSummary) =
        async {
            for test, result in found.ignored do
                let reason =
                    match result.result with
                    | Ignored reason -> reason
                    | _ -> ""
                printfn "Skipped %s: %s" (String.concat "." test.name) reason
            let skipped = if found.ignored.IsEmpty then "" else $", {found.ignored.Length} skipped"
            closing.Value <-
                $"{found.passed.Length} passed, {found.failed.Length + found.errored.Length} failed{skipped}"
        }
    // --portable chooses the tests of the numerics, for runs with other vector instructions.
    let numerics =
        [ "Kernels"
          "Solvers"
          "Input"
          "Model"
          "Reactions"
          "Reduction algebra"
          "Reduced model.three"
          "Analysis.the"
          "Analysis.a "
          "Facade.ReferenceTests.Str"
          "Facade.ReferenceTests.Pla" ]
    // --long chooses those that take long, which a plain run leaves out unless a filter names them.
    let long =
        [ "Facade.NewcomerTests"
          "Facade.DurabilityTests"
          "Facade.FuzzTests"
          "Facade.LayoutTests"
          "Facade.ReferenceTests.PaperSize"
          "Facade.ReferenceTests.MeasuredNmcAt128Cubed"
          "Facade.EditionTests.TheFineAnode"
          "Facade.LawTests.TheLfpCell" ]
    let chosen (name: string list) =
        let among = List.exists (fun (start: string) -> (String.concat "." name).StartsWith start)
        if Array.contains "--portable" arguments then among numerics
        elif Array.contains "--long" arguments then among long
        else not (among long) || arguments |> Array.exists _.StartsWith("--filter")
    let all = testFromThisAssembly().Value |> Test.filter "." chosen
    let code =
        runTestsWithCLIArgs
            [ No_Spinner; Parallel_Workers 2; Printer { TestPrinters.defaultPrinter with summary = summary } ]
            (Array.except [ "--portable"; "--long" ] arguments)
            all
    printfn "\n%s" closing.Value
    code
