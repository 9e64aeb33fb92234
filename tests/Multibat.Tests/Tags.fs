/// Tags, which choose the tests of a run. Expecto has none of its own, so a tag is a label that `select` takes off.
[<AutoOpen>]
module Multibat.Tests.Tags

open System
open Expecto

type Tag = Multibat.Api.Tests.Tag

let private labelOf (tag: Tag) = $"<tagged {tag}>"

let private (|TagLabel|_|) label =
    Enum.GetValues<Tag>() |> Array.tryFind (fun tag -> labelOf tag = label)

/// Tags a test, or every test of a list.
let tagged tag test = testLabel (labelOf tag) test

/// The tests whose tags are wanted, under the names that they would have without tags.
let select (wanted: Tag list -> bool) tests =
    let rec within tags test =
        match test with
        | TestLabel(TagLabel tag, inner, _) -> within (tag :: tags) inner
        | TestLabel(label, inner, focus) -> TestLabel(label, within tags inner, focus)
        | TestList(inner, focus) -> TestList(List.map (within tags) inner, focus)
        | Test.Sequenced(order, inner) -> Test.Sequenced(order, within tags inner)
        | TestCase _ -> if wanted tags then test else TestList([], Normal)
    within [] tests
