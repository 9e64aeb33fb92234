module Multibat.Tests.Program

open System
open System.Reflection
open Expecto
open Expecto.Impl

/// .ci/run sets this, as it installs all that the tests need but the data that may not be committed.
let strict = Environment.GetEnvironmentVariable "MULTIBAT_NO_SKIPS" = "1"

let private invoke (method: MethodInfo) () =
    try
        match method.Invoke(null, BindingFlags.DoNotWrapExceptions, null, [||], null) with
        | :? Threading.Tasks.Task as work -> work.GetAwaiter().GetResult()
        | _ -> ()
    with :? Multibat.Api.Tests.SkipException as skip ->
        if strict && not skip.DataIsAbsent then
            failtest $"it may not be skipped here: {skip.Message}"
        skiptest skip.Message

let private withTagsOf (owner: MemberInfo) test =
    owner.GetCustomAttributes<Multibat.Api.Tests.TaggedAttribute>()
    |> Seq.fold (fun inner attribute -> tagged attribute.Tag inner) test

/// Each public static method of a public class in Multibat.Api.Tests is a test, whatever its name.
[<Tests>]
let facade =
    testList
        "Facade"
        [ for owner in typeof<Tag>.Assembly.ExportedTypes do
              for method in owner.GetMethods(BindingFlags.Public ||| BindingFlags.Static) do
                  testCase $"{owner.Name}.{method.Name}" (invoke method) |> withTagsOf method |> withTagsOf owner ]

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
    // A plain run and --long share no test and miss none. A filter alone chooses among all tests.
    let wanted tags =
        if Array.contains "--portable" arguments then
            List.contains Tag.Portable tags
        elif Array.contains "--long" arguments then
            List.contains Tag.Long tags
        else
            not (List.contains Tag.Long tags) || arguments |> Array.exists _.StartsWith("--filter")
    let all = testFromThisAssembly().Value |> select wanted
    let code =
        runTestsWithCLIArgs
            [ No_Spinner; Parallel_Workers 2; Printer { TestPrinters.defaultPrinter with summary = summary } ]
            (Array.except [ "--portable"; "--long" ] arguments)
            all
    printfn "\n%s" closing.Value
    code
