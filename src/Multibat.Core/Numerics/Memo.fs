namespace Multibat.Core

open System.Runtime.CompilerServices

/// Keeps the last result of a pure function for each of some objects, for as long as that object lives.
[<Sealed>]
type internal Memo<'Key, 'Value when 'Key: equality>() =
    let kept = ConditionalWeakTable<obj, ('Key * 'Value) option ref>()

    member _.Get(owner: obj, key: 'Key, compute: unit -> 'Value) : 'Value =
        let last = kept.GetValue(owner, (fun _ -> ref None))
        lock last (fun () ->
            match last.Value with
            | Some(same, value) when same = key -> value
            | _ ->
                let value = compute ()
                last.Value <- Some(key, value)
                value)
